/* Decodes one layer onto its canvas: splits it into parts, pads them, and joins the results. */
#include "internal.h"

static uint32_t round_up(uint32_t value, uint32_t unit) { return (value + unit - 1) / unit * unit; }

static uint32_t least(uint32_t one, uint32_t other) { return one < other ? one : other; }

static uint8_t *pixel_at(image image, uint32_t y, uint32_t x) {
    return image.samples + ((size_t)y * image.width + x) * pixel_size_of(image.mode);
}

/* Copies an area of the canvas, or one band of it, to a padded part. The edges repeat. */
static void copy_from_canvas(image canvas, rect area, uint32_t band, image part) {
    size_t size = pixel_size_of(part.mode), step = pixel_size_of(canvas.mode);
    for (uint32_t y = 0; y < part.height; y++) {
        const uint8_t *row = pixel_at(canvas, area.top + least(y, area.height - 1), area.left);
        uint8_t *target = pixel_at(part, y, 0);
        uint32_t x = size == step ? area.width : 0;
        copy_bytes(target, row, x * size);
        for (; x < part.width; x++)
            copy_bytes(target + x * size, row + least(x, area.width - 1) * step + band, size);
    }
}

static void copy_to_canvas(image part, uint32_t band, image canvas, rect area) {
    size_t size = pixel_size_of(part.mode), step = pixel_size_of(canvas.mode);
    for (uint32_t y = 0; y < area.height; y++) {
        const uint8_t *row = pixel_at(part, y, 0);
        uint8_t *target = pixel_at(canvas, area.top + y, area.left);
        if (size == step)
            copy_bytes(target, row, area.width * size);
        else
            for (uint32_t x = 0; x < area.width; x++) target[x * step + band] = row[x];
    }
}

/* Returns how many parts a layer has, or 0 if its transform does not suit the codec and mode. */
static uint32_t part_count(const codec *codec, uint32_t transform, uint32_t mode) {
    if (transform == WHOLE) return codec->modes >> mode & 1;
    bool is_split =
        mode == VQI_MODE_RGB ? transform <= PLANES : mode == VQI_MODE_CMYK && transform == PLANES;
    return is_split && codec->modes >> VQI_MODE_L & 1 ? bands_of(mode) : 0;
}

/* Decodes a part into memory of its own, unless it is the whole of the canvas. */
static vqi_status decode_part(vqi_decoder *decoder, bound_codec codec, const layer *layer,
                              uint32_t index, bytes payload, image canvas, image *part) {
    uint32_t transform = layer->coding.transform, halved = transform == YCBCR_420 && index;
    part->width = round_up((layer->area.width + halved) >> halved, codec.codec->block);
    part->height = round_up((layer->area.height + halved) >> halved, codec.codec->block);
    part->mode = transform == WHOLE ? canvas.mode : VQI_MODE_L;
    uint64_t size = (uint64_t)part->width * part->height * pixel_size_of(part->mode);
    bool is_canvas = transform == WHOLE && !layer->is_update && part->width == canvas.width &&
                     part->height == canvas.height;
    if (!is_canvas) TRY(reserve(decoder, &decoder->parts[index], size));
    part->samples = is_canvas ? canvas.samples : decoder->parts[index].data;
    image previous = {NULL, part->width, part->height, part->mode};
    if (layer->is_predicted) {
        TRY(reserve(decoder, &decoder->previous, size));
        previous.samples = decoder->previous.data;
        copy_from_canvas(canvas, layer->area, index, previous);
    }
    return run_codec(decoder, codec, payload, previous.samples, *part);
}

vqi_status decode_layer(vqi_decoder *decoder, const layer *layer, image canvas) {
    bound_codec codec;
    TRY(find_codec(decoder, &layer->coding, &codec));
    uint32_t transform = layer->coding.transform;
    uint32_t count = part_count(codec.codec, transform, canvas.mode);
    bool is_ycbcr = transform == YCBCR_444 || transform == YCBCR_420;
    if (transform == BANDS) return unsupported(decoder, "a layer that is coded as plain bands");
    if (!count) return damaged(decoder, "its colour transform does not suit its codec and mode");
    if (is_ycbcr && layer->is_predicted)
        return unsupported(decoder, "frames that are predicted in planes of YCbCr");
    reader from = {layer->payload, false};
    image parts[4];
    for (uint32_t index = 0; index < count; index++) {
        bytes payload = index + 1 < count ? take_blob(&from) : from.rest;
        if (from.is_damaged) return damaged(decoder, "the parts of a layer do not fit in it");
        TRY(decode_part(decoder, codec, layer, index, payload, canvas, &parts[index]));
        if (!is_ycbcr && parts[index].samples != canvas.samples)
            copy_to_canvas(parts[index], index, canvas, layer->area);
    }
    if (is_ycbcr) ycbcr_to_rgb(parts, transform == YCBCR_420, canvas, layer->area);
    return VQI_OK;
}
