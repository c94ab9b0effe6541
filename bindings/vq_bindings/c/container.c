/* Checks a file, and finds its chunks and the layers of its frames. */
#include "internal.h"

#define ANY_NUMBER ((uint64_t)1 << 62)
#define MAX_SIDE (1 << 20)
#define MAX_PIXELS ((uint64_t)1 << 29)
#define MAX_FRAMES (1 << 16)
#define MAX_PIXELS_IN_ALL_FRAMES ((uint64_t)1 << 36)
#define MAX_DURATION ((uint64_t)1 << 32)
#define MAX_METADATA_BYTES (1 << 26)
#define CHECKSUM_BYTES 4
#define CRC_RESIDUE 0x2144DF1C
#define MODE_OF_BANDS 13

enum { MODE_MASK = 0x0F, HAS_CHUNKS = 0x10, HAS_FRAMES = 0x20, RESERVED_HEADER_BITS = 0xC0 };
enum { TRANSFORM_MASK = 0x0F, HAS_MODEL = 0x10, HAS_ENTROPY = 0x20 };
enum { MORE_LAYERS = 0x40, IS_UPDATE = 0x80 };
enum { HAS_AREA = 0x01, IS_PREDICTED = 0x02, HAS_CODING = 0x04, RESERVED_UPDATE_BITS = 0x38 };

static vqi_status too_new(vqi_decoder *decoder, const char *what) {
    return fail(decoder, VQI_DAMAGED, "the .vqi file has ", what,
                ": it is damaged, or needs a newer decoder");
}

/* Checks the length and the checksum, and leaves in `from` what lies between them. */
static vqi_status read_envelope(vqi_decoder *decoder, bytes data, reader *from) {
    *from = (reader){data, false};
    if (!data.size || !same_bytes(data.data, "\x89VQI", data.size < 4 ? data.size : 4))
        return fail(decoder, VQI_DAMAGED, "not a .vqi file: it lacks the magic bytes", "", "");
    take(from, 4);
    if (take_number(from, 1, ANY_NUMBER) > 1) return too_new(decoder, "a later format version");
    uint64_t size = take_number(from, CHECKSUM_BYTES, ANY_NUMBER);
    if (from->is_damaged || size > from->rest.size)
        return fail(decoder, VQI_DAMAGED, "the .vqi file is truncated", "", "");
    if (size < from->rest.size) return damaged(decoder, "more bytes follow its end");
    if (crc32_of(&decoder->crc, data) != CRC_RESIDUE)
        return damaged(decoder, "its checksum does not match");
    from->rest.size -= CHECKSUM_BYTES;
    return VQI_OK;
}

static vqi_status read_chunks(vqi_decoder *decoder, reader *from, file *result) {
    uint64_t total = 0;
    result->chunk_count = (uint32_t)take_number(from, 1, MAX_CHUNKS);
    for (uint32_t index = 0; index < result->chunk_count; index++) {
        const uint8_t *name = take(from, 4).data;
        result->chunks[index] = (chunk){name, take_blob(from)};
        if (from->is_damaged) return damaged(decoder, "its chunks do not fit in it");
        if (same_bytes(name, "FILE", 4))
            return unsupported(decoder, "a packed JPEG, or another packed original");
        if (same_bytes(name, "MODL", 4)) return unsupported(decoder, "an embedded model");
        /* SMAP matters only to plain bands, which have been refused by now. */
        bool is_known = same_bytes(name, "PLTE", 4) || same_bytes(name, "TRNS", 4) ||
                        same_bytes(name, "SMAP", 4);
        if (name[0] >= 'A' && name[0] <= 'Z' && !is_known)
            return too_new(decoder, "an unknown chunk that it needs");
        total += result->chunks[index].content.size;
    }
    return total > MAX_METADATA_BYTES ? damaged(decoder, "its metadata is past the limit") : VQI_OK;
}

static bytes take_tag(reader *from, uint64_t *version) {
    uint64_t number = take_number(from, 17, ANY_NUMBER);
    bytes name = take(from, number % 16);
    uint8_t any_bits = 0;
    for (size_t at = 0; at < name.size; at++) any_bits |= name.data[at];
    from->is_damaged |= !any_bits;
    *version = number / 16;
    return name;
}

static coding take_coding(reader *from, uint8_t flags) {
    coding result = {.transform = flags & TRANSFORM_MASK};
    uint64_t entropy_version;
    result.codec = take_tag(from, &result.version);
    if (flags & HAS_ENTROPY) result.entropy_coder = take_tag(from, &entropy_version);
    if (flags & HAS_MODEL) result.model_id = take(from, MODEL_ID_BYTES).data;
    return result;
}

/* Reads what follows an update's first byte. `last` is the layer in the previous frame. */
static layer take_update(reader *from, uint8_t flags, const file *file, const layer *last) {
    layer result = {.coding = last->coding, .is_update = true};
    from->is_damaged |= flags & RESERVED_UPDATE_BITS;
    if (!(flags & HAS_AREA)) {
        from->is_damaged |= flags & (IS_PREDICTED | HAS_CODING);
        return result;
    }
    result.is_predicted = flags & IS_PREDICTED;
    result.area.left = (uint32_t)take_number(from, 0, file->width - 1);
    result.area.top = (uint32_t)take_number(from, 0, file->height - 1);
    result.area.width = (uint32_t)take_number(from, 1, file->width - result.area.left);
    result.area.height = (uint32_t)take_number(from, 1, file->height - result.area.top);
    if (flags & HAS_CODING) {
        uint8_t own_flags = take_byte(from);
        from->is_damaged |= own_flags & (IS_UPDATE | MORE_LAYERS);
        result.coding = take_coding(from, own_flags);
    }
    return result;
}

static void take_frame(reader *from, const file *file, uint32_t index) {
    frame *own = &file->frames[index];
    uint32_t last_count = index ? own[-1].layer_count : 0, mode = file->mode;
    uint32_t most = mode == VQI_MODE_LA || mode == VQI_MODE_RGBA || mode == VQI_MODE_PA ? 2 : 1;
    bool more = true, has_update = false;
    for (own->layer_count = 0; more && own->layer_count < most; own->layer_count++) {
        uint8_t flags = take_byte(from);
        layer *next = &own->layers[own->layer_count];
        more = flags & MORE_LAYERS;
        has_update |= flags & IS_UPDATE;
        if (flags & IS_UPDATE && own->layer_count < last_count)
            *next = take_update(from, flags, file, &own[-1].layers[own->layer_count]);
        else
            *next = (layer){take_coding(from, flags), .area = {0, 0, file->width, file->height}};
        bool ends_file = !more && index + 1 == file->frame_count;
        if (next->area.width)
            next->payload = ends_file ? take(from, from->rest.size) : take_blob(from);
    }
    from->is_damaged |= more || (has_update && own->layer_count != last_count);
}

static vqi_status read_frames(vqi_decoder *decoder, reader *from, bool has_table, file *result) {
    result->frame_count = has_table ? (uint32_t)take_number(from, 1, MAX_FRAMES) : 1;
    if ((uint64_t)result->frame_count * result->width * result->height > MAX_PIXELS_IN_ALL_FRAMES)
        return damaged(decoder, "its frames have more pixels than the format allows");
    TRY(reserve(decoder, &decoder->frames, result->frame_count * sizeof(frame)));
    result->frames = (frame *)(void *)decoder->frames.data;
    for (uint32_t index = 0; index < result->frame_count; index++)
        result->frames[index].duration = has_table ? take_number(from, 0, MAX_DURATION) : 0;
    for (uint32_t index = 0; index < result->frame_count; index++) take_frame(from, result, index);
    return from->is_damaged || from->rest.size ? too_new(decoder, "an invalid frame") : VQI_OK;
}

/* Modes F and I are stored as plain bands too, so the error names the type of the samples. */
static vqi_status refuse_plain_bands(vqi_decoder *decoder, reader *from) {
    static const char types[][8] = {"uint8", "int8",   "uint16",  "int16",   "bool",
                                    "int32", "uint32", "float16", "float32", "float64"};
    uint8_t type = take_byte(from);
    if (from->is_damaged || type >= sizeof types / sizeof *types)
        return too_new(decoder, "an unknown type of samples");
    return fail(decoder, VQI_UNSUPPORTED, "the file holds plain bands of ", types[type],
                ", which only vqcore reads");
}

vqi_status read_file(vqi_decoder *decoder, bytes data, file *result) {
    reader from;
    TRY(read_envelope(decoder, data, &from));
    result->width = (uint32_t)take_number(&from, 1, MAX_SIDE);
    result->height = (uint32_t)take_number(&from, 1, MAX_SIDE);
    uint64_t pixels = (uint64_t)result->width * result->height;
    uint8_t flags = take_byte(&from);
    result->mode = flags & MODE_MASK;
    result->chunk_count = 0;
    if (from.is_damaged || pixels > MAX_PIXELS)
        return damaged(decoder, "its size is outside the format's limits");
    if (flags & RESERVED_HEADER_BITS || result->mode > MODE_OF_BANDS)
        return too_new(decoder, "an unknown mode");
    if (result->mode == MODE_OF_BANDS) return refuse_plain_bands(decoder, &from);
    if (result->mode > VQI_MODE_I16) return unsupported(decoder, "16-bit colour");
    if (flags & HAS_CHUNKS) TRY(read_chunks(decoder, &from, result));
    if (pixels > decoder->max_pixels)
        return fail(decoder, VQI_TOO_LARGE, "the image is past the limit on pixels", "", "");
    return read_frames(decoder, &from, flags & HAS_FRAMES, result);
}
