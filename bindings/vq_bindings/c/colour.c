/* Turns decoded planes into RGB, and a frame's samples into the caller's format. */
#include "internal.h"

#define COLOURS 256
#define OPAQUE 0xFF000000u
enum { KEY_COLOUR, ALPHAS }; /* the first byte of the chunk TRNS */

uint32_t bands_of(uint32_t mode) { return (uint8_t[]){1, 3, 2, 4, 1, 1, 2, 4, 1}[mode]; }

uint32_t pixel_size_of(uint32_t mode) { return mode == VQI_MODE_I16 ? 2 : bands_of(mode); }

static uint8_t to_byte(int32_t value) {
    return (uint8_t)(value < 0 ? 0 : value > 255 ? 255 : value);
}

/* Returns the farther of the two samples that a pixel's chroma comes from, along one axis. */
static uint32_t farther(uint32_t at, uint32_t length) {
    if (at % 2) return at + 1 < length ? at / 2 + 1 : at / 2;
    return at ? at / 2 - 1 : 0;
}

static int32_t chroma_at(image plane, bool is_halved, rect area, uint32_t y, uint32_t x) {
    if (!is_halved) return plane.samples[(size_t)y * plane.width + x] - 128;
    const uint8_t *upper = plane.samples + (size_t)(y / 2) * plane.width;
    const uint8_t *other = plane.samples + (size_t)farther(y, area.height) * plane.width;
    uint32_t column = farther(x, area.width);
    return ((9 * upper[x / 2] + 3 * upper[column] + 3 * other[x / 2] + other[column] + 8) >> 4) -
           128;
}

void ycbcr_to_rgb(const image planes[3], bool is_halved, image canvas, rect area) {
    for (uint32_t y = 0; y < area.height; y++) {
        uint8_t *pixel = canvas.samples + 3 * ((size_t)(area.top + y) * canvas.width + area.left);
        for (uint32_t x = 0; x < area.width; x++, pixel += 3) {
            int32_t luma = planes[0].samples[(size_t)y * planes[0].width + x];
            int32_t blue = chroma_at(planes[1], is_halved, area, y, x);
            int32_t red = chroma_at(planes[2], is_halved, area, y, x);
            pixel[0] = to_byte(luma + ((91881 * red + 32768) >> 16));
            pixel[1] = to_byte(luma + ((-22554 * blue - 46802 * red + 32768) >> 16));
            pixel[2] = to_byte(luma + ((116130 * blue + 32768) >> 16));
        }
    }
}

/* How a file's samples are shown. A colour is RGBA, with red in the lowest byte. */
typedef struct look {
    uint32_t colours[COLOURS]; /* of each value of a grey band, or each index */
    int64_t key;               /* the transparent colour of RGB or of 16 bits, or else -1 */
} look;

static vqi_status read_palette(vqi_decoder *decoder, look *result) {
    size_t size;
    const uint8_t *rgb = vqi_chunk(decoder, "PLTE", &size);
    uint32_t mode = decoder->file.mode;
    if (rgb && ((mode != VQI_MODE_P && mode != VQI_MODE_PA) || size % 3 || size > 3 * COLOURS))
        return damaged(decoder, "its palette is invalid");
    bool is_indexed = mode == VQI_MODE_P || mode == VQI_MODE_PA;
    for (uint32_t value = 0; value < COLOURS; value++) {
        uint32_t grey = is_indexed ? 0 : mode == VQI_MODE_1 && value ? 255 : value;
        result->colours[value] = OPAQUE | grey * 0x010101;
        if (3 * value < size) copy_bytes(&result->colours[value], rgb + 3 * value, 3);
    }
    return VQI_OK;
}

static vqi_status read_transparency(vqi_decoder *decoder, look *result) {
    size_t size;
    const uint8_t *data = vqi_chunk(decoder, "TRNS", &size);
    uint32_t mode = decoder->file.mode, bands = bands_of(mode);
    result->key = -1;
    if (!data) return VQI_OK;
    if (mode == VQI_MODE_P && size && size <= 1 + COLOURS && data[0] == ALPHAS) {
        for (size_t at = 1; at < size; at++) result->colours[at - 1] ^= (255u - data[at]) << 24;
        return VQI_OK;
    }
    if (bands % 2 == 0 || size != 1 + 2 * bands || data[0] != KEY_COLOUR ||
        (mode == VQI_MODE_P && data[2]))
        return damaged(decoder, "its transparency is invalid");
    if (mode == VQI_MODE_I16)
        result->key = data[1] | data[2] << 8;
    else if (mode == VQI_MODE_RGB && !(data[2] | data[4] | data[6]))
        result->key = data[1] | data[3] << 8 | data[5] << 16;
    else if (mode == VQI_MODE_1 && !data[2] && (data[1] == 0 || data[1] == 255))
        result->colours[data[1] & 1] &= ~OPAQUE;
    else if (bands == 1 && mode != VQI_MODE_1 && !data[2])
        result->colours[data[1]] &= ~OPAQUE;
    return VQI_OK;
}

/* Converts as Pillow does without a profile: each ink multiplies what black leaves. */
static uint32_t cmyk_to_rgb(const uint8_t *inks) {
    uint32_t colour = OPAQUE, light = 255u - inks[3];
    for (int band = 0; band < 3; band++) {
        uint32_t product = inks[band] * light + 128;
        colour |= (light - (((product >> 8) + product) >> 8)) << (8 * band);
    }
    return colour;
}

static inline __attribute__((always_inline)) uint32_t colour_of(const uint8_t *in, uint32_t mode,
                                                                const look *look) {
    uint32_t value = 0;
    switch (mode) {
    case VQI_MODE_RGB:
        copy_bytes(&value, in, 4); /* A buffer has room for reading past its end. */
        value &= ~OPAQUE;
        return value == look->key ? value : value | OPAQUE;
    case VQI_MODE_RGBA:
        copy_bytes(&value, in, 4);
        return value;
    case VQI_MODE_LA:
    case VQI_MODE_PA:
        return (look->colours[in[0]] & ~OPAQUE) | (uint32_t)in[1] << 24;
    case VQI_MODE_CMYK:
        return cmyk_to_rgb(in);
    case VQI_MODE_I16:
        return in[1] * 0x010101u | ((in[0] | in[1] << 8) == look->key ? 0 : OPAQUE);
    default:
        return look->colours[in[0]];
    }
}

static inline __attribute__((always_inline)) void
to_rgba(const uint8_t *in, uint32_t mode, const look *look, size_t count, uint8_t *restrict out) {
    size_t step = pixel_size_of(mode);
    for (size_t at = 0; at < count; at++) {
        uint32_t colour = colour_of(in + at * step, mode, look);
        copy_bytes(out + 4 * at, &colour, 4);
    }
}

vqi_status convert(vqi_decoder *decoder, uint32_t layer_count, vqi_format format, uint8_t *out) {
    const uint8_t *in = decoder->canvases[0].samples.data;
    uint32_t mode = decoder->file.mode;
    size_t count = (size_t)decoder->file.width * decoder->file.height;
    size_t step = format == VQI_RGBA ? 4 : pixel_size_of(mode);
    if (layer_count == 2) mode = mode == VQI_MODE_RGBA ? VQI_MODE_RGB : VQI_MODE_L;
    if (format == VQI_RGBA) {
        look look;
        TRY(read_palette(decoder, &look));
        TRY(read_transparency(decoder, &look));
        /* The usual mode gets a loop of its own, without the switch. */
        if (mode == VQI_MODE_RGB)
            to_rgba(in, VQI_MODE_RGB, &look, count, out);
        else
            to_rgba(in, mode, &look, count, out);
    } else if (layer_count == 1) {
        copy_bytes(out, in, count * step);
    } else {
        for (size_t at = 0; at < count; at++)
            for (size_t band = 0; band + 1 < step; band++) out[at * step + band] = *in++;
    }
    for (size_t at = 0; layer_count == 2 && at < count; at++)
        out[at * step + step - 1] = decoder->canvases[1].samples.data[at];
    return VQI_OK;
}
