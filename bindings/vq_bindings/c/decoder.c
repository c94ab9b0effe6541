/* The functions of vqi.h, and the decoder's memory and messages. */
#include "internal.h"

#define CACHE_LINE 64

vqi_status fail(vqi_decoder *decoder, vqi_status status, const char *start, const char *middle,
                const char *end) {
    const char *parts[] = {start, middle, end};
    size_t length = 0;
    for (int part = 0; part < 3; part++)
        for (const char *letter = parts[part]; *letter; letter++)
            if (length + 1 < sizeof decoder->message) decoder->message[length++] = *letter;
    decoder->message[length] = '\0';
    return status;
}

vqi_status damaged(vqi_decoder *decoder, const char *why) {
    return fail(decoder, VQI_DAMAGED, "the .vqi file is damaged: ", why, "");
}

vqi_status unsupported(vqi_decoder *decoder, const char *what) {
    return fail(decoder, VQI_UNSUPPORTED, "the file holds ", what, ", which only vqcore reads");
}

/* A buffer that has to grow loses its content, and starts zeroed. */
vqi_status reserve(vqi_decoder *decoder, buffer *memory, uint64_t size) {
    if (memory->block && size <= memory->size) return VQI_OK;
    free(memory->block);
    uint64_t padded = size + 2 * CACHE_LINE;
    *memory = (buffer){padded <= PTRDIFF_MAX ? calloc((size_t)padded, 1) : NULL, NULL, size};
    if (!memory->block)
        return fail(decoder, VQI_OUT_OF_MEMORY, "there is not enough memory", "", "");
    memory->data = (uint8_t *)memory->block + -(uintptr_t)memory->block % CACHE_LINE;
    return VQI_OK;
}

vqi_decoder *vqi_new(void) {
    vqi_decoder *decoder = calloc(1, sizeof *decoder);
    if (!decoder) return NULL;
    decoder->max_pixels = VQI_DEFAULT_MAX_PIXELS;
    decoder->scratch = calloc(vqi_codec_count * MAX_SCRATCH_ARRAYS, sizeof(buffer));
    decoder->tables = calloc(vqi_model_count + 1, sizeof *decoder->tables);
    if (!decoder->scratch || !decoder->tables) {
        vqi_free(decoder);
        return NULL;
    }
    for (uint32_t index = 0; index < vqi_model_count; index++)
        decoder->tables[index] = vqi_models[index].tables;
    fill_crc_tables(&decoder->crc);
    return decoder;
}

void vqi_free(vqi_decoder *decoder) {
    if (!decoder) return;
    for (uint32_t at = 0; decoder->scratch && at < vqi_codec_count * MAX_SCRATCH_ARRAYS; at++)
        free(decoder->scratch[at].block);
    for (int at = 0; at < 4; at++) free(decoder->parts[at].block);
    for (int at = 0; at < 2; at++) free(decoder->canvases[at].samples.block);
    free(decoder->previous.block);
    free(decoder->frames.block);
    free(decoder->scratch);
    free(decoder->tables);
    free(decoder);
}

void vqi_set_max_pixels(vqi_decoder *decoder, uint64_t max_pixels) {
    decoder->max_pixels = max_pixels;
}

static vqi_status start_reading(vqi_decoder *decoder, bool has_preview, vqi_info *info) {
    const file *file = &decoder->file;
    size_t size;
    decoder->is_open = true;
    decoder->canvases[0].frame = decoder->canvases[1].frame = -1;
    const uint8_t *loop = vqi_chunk(decoder, "loop", &size);
    uint32_t plays = size == 2 ? (uint32_t)(loop[0] | loop[1] << 8) : 1;
    has_preview &= vqi_chunk(decoder, "prvw", &size) != NULL;
    if (info)
        *info = (vqi_info){file->width,       file->height, file->mode,
                           file->frame_count, plays,        has_preview};
    return VQI_OK;
}

vqi_status vqi_open(vqi_decoder *decoder, const void *data, size_t size, vqi_info *info) {
    decoder->is_open = false;
    TRY(read_file(decoder, (bytes){data, size}, &decoder->file));
    return start_reading(decoder, true, info);
}

vqi_status vqi_open_preview(vqi_decoder *decoder, vqi_info *info) {
    file *whole = &decoder->file, preview;
    bytes data;
    data.data = vqi_chunk(decoder, "prvw", &data.size);
    if (!data.data) return fail(decoder, VQI_BAD_ARGUMENT, "the file has no preview", "", "");
    decoder->is_open = false;
    TRY(read_file(decoder, data, &preview));
    if (preview.width > whole->width || preview.height > whole->height ||
        preview.mode != whole->mode || preview.chunk_count || preview.frame_count > 1 ||
        preview.frames[0].duration)
        return damaged(decoder, "its preview does not suit its image");
    /* The outer file's chunks go on applying. */
    whole->width = preview.width, whole->height = preview.height;
    whole->frames = preview.frames, whole->frame_count = 1;
    return start_reading(decoder, false, info);
}

size_t vqi_frame_size(const vqi_decoder *decoder, vqi_format format) {
    const file *file = &decoder->file;
    if (!decoder->is_open) return 0;
    return (size_t)file->width * file->height *
           (format == VQI_RGBA ? 4 : pixel_size_of(file->mode));
}

/* Brings a layer's canvas to a frame: from its key frame on, or from where the canvas is. */
static vqi_status play_up_to(vqi_decoder *decoder, uint32_t number, uint32_t index) {
    const file *file = &decoder->file;
    canvas *own = &decoder->canvases[index];
    image target = {NULL, file->width, file->height, file->mode};
    if (file->frames[number].layer_count == 2)
        target.mode = index || file->mode == VQI_MODE_LA ? VQI_MODE_L
                      : file->mode == VQI_MODE_PA        ? VQI_MODE_P
                                                         : VQI_MODE_RGB;
    uint32_t start = number;
    while (start != own->frame && file->frames[start].layers[index].is_update) start--;
    if (start == own->frame) start++;
    own->frame = -1;
    TRY(reserve(decoder, &own->samples,
                (uint64_t)target.width * target.height * pixel_size_of(target.mode)));
    target.samples = own->samples.data;
    for (; start <= number; start++) {
        const layer *next = &file->frames[start].layers[index];
        if (next->area.width) TRY(decode_layer(decoder, next, target));
    }
    own->frame = number;
    return VQI_OK;
}

vqi_status vqi_read(vqi_decoder *decoder, uint32_t frame, vqi_format format, void *pixels,
                    size_t size) {
    const char *fault = !decoder->is_open                        ? "no file is open"
                        : frame >= decoder->file.frame_count     ? "the file has no such frame"
                        : (unsigned)format > VQI_SAMPLES         ? "there is no such format"
                        : size < vqi_frame_size(decoder, format) ? "the buffer is too small"
                                                                 : NULL;
    decoder->missing_model = -1;
    if (fault) return fail(decoder, VQI_BAD_ARGUMENT, fault, "", "");
    uint32_t layer_count = decoder->file.frames[frame].layer_count;
    for (uint32_t index = 0; index < layer_count; index++) TRY(play_up_to(decoder, frame, index));
    return convert(decoder, layer_count, format, pixels);
}

uint64_t vqi_duration(const vqi_decoder *decoder, uint32_t frame) {
    bool exists = decoder->is_open && frame < decoder->file.frame_count;
    return exists ? decoder->file.frames[frame].duration : 0;
}

const uint8_t *vqi_chunk(const vqi_decoder *decoder, const char *name, size_t *size) {
    bytes found = {NULL, 0};
    for (uint32_t index = 0; decoder->is_open && index < decoder->file.chunk_count; index++)
        if (same_bytes(name, decoder->file.chunks[index].name, 4))
            found = decoder->file.chunks[index].content;
    *size = found.size;
    return found.data;
}

const char *vqi_message(const vqi_decoder *decoder) { return decoder->message; }
