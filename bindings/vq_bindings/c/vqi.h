/* Decodes .vqi images. `vqi build-decoder --target c` builds the library.
 *
 * All state lives in a vqi_decoder, so threads may work at once if each has its own. A decoder
 * can open one file after another, and is faster from the second on, since it keeps its memory.
 *
 *     vqi_decoder *decoder = vqi_new();
 *     vqi_info info;
 *     if (vqi_open(decoder, data, size, &info) == VQI_OK) {
 *         size_t bytes = vqi_frame_size(decoder, VQI_RGBA);
 *         ... vqi_read(decoder, 0, VQI_RGBA, buffer, bytes) ...
 *     }
 *     vqi_free(decoder);
 */
#ifndef VQI_H
#define VQI_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifndef VQI_API
#define VQI_API
#endif

/* A frame with more pixels is refused, unless vqi_set_max_pixels says otherwise. */
#define VQI_DEFAULT_MAX_PIXELS 180000000

typedef struct vqi_decoder vqi_decoder;

typedef enum vqi_status {
    VQI_OK = 0,
    VQI_DAMAGED = 1,       /* The data is not a .vqi file, or is truncated or damaged. */
    VQI_UNSUPPORTED = 2,   /* The file may be valid, but holds something that needs vqcore. */
    VQI_MISSING_MODEL = 3, /* The file names a model that this build does not have. */
    VQI_TOO_LARGE = 4,     /* A frame is past the limit on pixels. */
    VQI_OUT_OF_MEMORY = 5,
    VQI_BAD_ARGUMENT = 6 /* No file is open, or the frame or the buffer does not fit it. */
} vqi_status;

/* The bands of a pixel, under Pillow's names. Samples have 8 bits, except in VQI_MODE_I16. */
typedef enum vqi_mode {
    VQI_MODE_L = 0,
    VQI_MODE_RGB = 1,
    VQI_MODE_LA = 2,
    VQI_MODE_RGBA = 3,
    VQI_MODE_1 = 4, /* A byte of 0 or 1 for each pixel. */
    VQI_MODE_P = 5, /* Indices into the chunk "PLTE". */
    VQI_MODE_PA = 6,
    VQI_MODE_CMYK = 7,
    VQI_MODE_I16 = 8
} vqi_mode;

/* Either way, pixels run from left to right and from top to bottom, with no gaps. */
typedef enum vqi_format {
    /* Four bytes a pixel, with the palette and any transparent colour applied. Alpha is not
     * premultiplied, and 16-bit samples give their high byte. */
    VQI_RGBA = 0,
    /* The samples of the file's own mode. Those of 16 bits are little-endian. */
    VQI_SAMPLES = 1
} vqi_format;

typedef struct vqi_info {
    uint32_t width, height;
    uint32_t mode; /* a vqi_mode */
    uint32_t frames;
    uint32_t plays;       /* How often an animation plays, where 0 is for ever. */
    uint32_t has_preview; /* Whether vqi_open_preview has something to open. */
} vqi_info;

/* Returns a new decoder, or NULL if memory has run out. */
VQI_API vqi_decoder *vqi_new(void);

/* Frees a decoder, which may be NULL. */
VQI_API void vqi_free(vqi_decoder *decoder);

/* Sets the limit on the pixels of a frame, for the files that are opened from now on. */
VQI_API void vqi_set_max_pixels(vqi_decoder *decoder, uint64_t max_pixels);

/* Checks a file's structure and checksum, and describes it. Nothing is decoded yet. The data is not
 * copied, so it must stay unchanged for as long as the file is read. */
VQI_API vqi_status vqi_open(vqi_decoder *decoder, const void *data, size_t size, vqi_info *info);

/* Goes on with the small copy that a large file holds, in place of the file's own frames. */
VQI_API vqi_status vqi_open_preview(vqi_decoder *decoder, vqi_info *info);

/* Returns how many bytes a frame of the open file takes, or 0 if none is open. */
VQI_API size_t vqi_frame_size(const vqi_decoder *decoder, vqi_format format);

/* Decodes a frame, counted from 0, into a buffer of at least vqi_frame_size bytes. Reading frames
 * in order decodes each once. No colour profile or orientation is applied. */
VQI_API vqi_status vqi_read(vqi_decoder *decoder, uint32_t frame, vqi_format format, void *pixels,
                            size_t size);

/* Returns for how many milliseconds a frame is shown, or 0 if there is no such frame. */
VQI_API uint64_t vqi_duration(const vqi_decoder *decoder, uint32_t frame);

/* Returns the content of the open file's chunk with a name of four characters, and sets `size`.
 * "iccp" is the colour profile, and "exif" the EXIF. Returns NULL if there is no such chunk. */
VQI_API const uint8_t *vqi_chunk(const vqi_decoder *decoder, const char *name, size_t *size);

/* Returns the cause of the last error, as a sentence in ASCII that lasts until the next call. */
VQI_API const char *vqi_message(const vqi_decoder *decoder);

#ifdef __cplusplus
}
#endif

#endif
