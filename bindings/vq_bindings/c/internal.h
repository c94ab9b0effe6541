/* What the reader's files share. docs/formats.md specifies the container. */
#ifndef VQI_INTERNAL_H
#define VQI_INTERNAL_H

#include <stdbool.h>

#ifdef _WIN32
#define VQI_API __declspec(dllexport)
#else
#define VQI_API __attribute__((visibility("default")))
#endif
#include "vqi.h"

/* WebAssembly has no C library, and gets these from wasm/runtime.c. */
void *calloc(size_t count, size_t size);
void free(void *block);
#define copy_bytes __builtin_memcpy

#define MAX_CHUNKS 256
#define MAX_SCRATCH_ARRAYS 32
#define MAX_AXES 4
#define MAX_TABLE_WORDS 512
#define MODEL_ID_BYTES 8
#define NAME_SIZE 24
#define CRC_SLICES 16

/* Returns from the calling function if a step fails. */
#define TRY(step)                                                                                  \
    do {                                                                                           \
        vqi_status status_of_step = (step);                                                        \
        if (status_of_step != VQI_OK) return status_of_step;                                       \
    } while (0)

typedef struct bytes {
    const uint8_t *data;
    size_t size;
} bytes;

/* A kernel, as `standalone.py` exports it. It returns 1 if it raised an exception. */
typedef int kernel(const int64_t *arguments, int64_t *results);

/* A `PortableDecoder`. The build generates these and the models, in registry.c. */
typedef struct codec {
    const char *name;
    uint32_t first_version, last_version, block;
    uint32_t modes; /* a bit for each vqi_mode that the codec takes whole */
    bool needs_model;
    kernel *decode, *scratch_shapes;
    const char *const *errors;
    uint32_t error_count, scratch_count;
    struct {
        uint32_t item_size, axes;
    } scratch[MAX_SCRATCH_ARRAYS];
} codec;

typedef struct model {
    char id[2 * MODEL_ID_BYTES + 1];
    uint32_t codec;
    const uint8_t *tables; /* NULL in WebAssembly, where JavaScript fetches them */
    uint32_t array_count;
    const int64_t *arrays; /* for each: its offset in the tables, its number of axes, its shape */
} model;

extern const codec vqi_codecs[];
extern const model vqi_models[];
extern const uint32_t vqi_codec_count, vqi_model_count;

typedef struct rect {
    uint32_t left, top, width, height;
} rect;

typedef enum colour_transform { WHOLE, YCBCR_444, YCBCR_420, PLANES, BANDS } colour_transform;

typedef struct coding {
    bytes codec, entropy_coder; /* the packed names */
    uint64_t version;
    const uint8_t *model_id;
    uint32_t transform;
} coding;

typedef struct layer {
    coding coding;
    bytes payload;
    rect area; /* what the payload replaces, which is empty in a repeated frame */
    bool is_update, is_predicted;
} layer;

typedef struct frame {
    uint64_t duration;
    uint32_t layer_count;
    layer layers[2];
} frame;

typedef struct chunk {
    const uint8_t *name;
    bytes content;
} chunk;

typedef struct file {
    uint32_t width, height, mode, frame_count, chunk_count;
    frame *frames;
    chunk chunks[MAX_CHUNKS];
} file;

/* Memory that is kept from call to call, and only grows. */
typedef struct buffer {
    void *block;
    uint8_t *data; /* the first cache line of the block */
    uint64_t size;
} buffer;

/* The decoded samples of a layer, from which later frames go on. */
typedef struct canvas {
    buffer samples;
    int64_t frame; /* or -1 */
} canvas;

/* The remainder of each byte, when 0 to CRC_SLICES - 1 bytes of zeros follow it. */
typedef struct crc_tables {
    uint32_t slices[CRC_SLICES][256];
} crc_tables;

struct vqi_decoder {
    uint64_t max_pixels;
    bool is_open;
    file file;
    buffer frames;
    canvas canvases[2];
    buffer parts[4], previous; /* a codec's results, and what it predicts from */
    buffer *scratch;           /* MAX_SCRATCH_ARRAYS for each codec */
    const uint8_t **tables;    /* for each model */
    int32_t missing_model;     /* the model whose tables the last read lacked, or -1 */
    crc_tables crc;
    char message[240];
};

/* Reads primitives. After an error, `is_damaged` stays set, and reads give their least values. */
typedef struct reader {
    bytes rest;
    bool is_damaged;
} reader;

/* wire.c */
bytes take(reader *from, uint64_t size);
uint8_t take_byte(reader *from);
uint64_t take_number(reader *from, uint64_t low, uint64_t high);
bytes take_blob(reader *from);
bool same_bytes(const void *one, const void *other, size_t size);
bool same_text(const char *one, const char *other);
void unpack_name(bytes packed, char name[NAME_SIZE]);
void fill_crc_tables(crc_tables *tables);
uint32_t crc32_of(const crc_tables *tables, bytes data);

/* decoder.c */
vqi_status fail(vqi_decoder *decoder, vqi_status status, const char *start, const char *middle,
                const char *end);
vqi_status damaged(vqi_decoder *decoder, const char *why);
vqi_status unsupported(vqi_decoder *decoder, const char *what);
vqi_status reserve(vqi_decoder *decoder, buffer *memory, uint64_t size);

/* container.c */
vqi_status read_file(vqi_decoder *decoder, bytes data, file *result);

/* kernels.c */
typedef struct bound_codec {
    const codec *codec;
    const model *model;
    uint32_t version;
} bound_codec;

typedef struct image {
    uint8_t *samples;
    uint32_t width, height, mode;
} image;

vqi_status find_codec(vqi_decoder *decoder, const coding *coding, bound_codec *result);
vqi_status run_codec(vqi_decoder *decoder, bound_codec codec, bytes payload,
                     const uint8_t *previous, image out);

/* layers.c */
vqi_status decode_layer(vqi_decoder *decoder, const layer *layer, image canvas);

/* colour.c */
uint32_t bands_of(uint32_t mode);
uint32_t pixel_size_of(uint32_t mode);
void ycbcr_to_rgb(const image planes[3], bool is_halved, image canvas, rect area);
vqi_status convert(vqi_decoder *decoder, uint32_t layer_count, vqi_format format, uint8_t *out);

#endif
