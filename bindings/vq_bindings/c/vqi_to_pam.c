/* Converts a .vqi file to PAM, with one image for each frame:  vqi_to_pam photo.vqi > photo.pam
 *
 * Build it in the library's folder:  cc vqi_to_pam.c -L. -lvqi -Wl,-rpath,"$PWD" -o vqi_to_pam
 */
#include <stdio.h>
#include <stdlib.h>

#include "vqi.h"

/* Returns a file's bytes, or NULL if it cannot be read. */
static void *read_whole(const char *path, size_t *size) {
    FILE *file = fopen(path, "rb");
    if (!file) return NULL;
    long length = fseek(file, 0, SEEK_END) == 0 ? ftell(file) : -1;
    void *data = length < 0 ? NULL : malloc((size_t)length + 1);
    rewind(file);
    if (data) *size = fread(data, 1, (size_t)length, file);
    fclose(file);
    return data;
}

/* Writes every frame to standard output. Returns NULL, or else what went wrong. */
static const char *write_frames(vqi_decoder *decoder, const vqi_info *info) {
    size_t size = vqi_frame_size(decoder, VQI_RGBA);
    void *pixels = malloc(size);
    const char *error = pixels ? NULL : "there is not enough memory";
    for (uint32_t frame = 0; !error && frame < info->frames; frame++) {
        if (vqi_read(decoder, frame, VQI_RGBA, pixels, size) != VQI_OK) {
            error = vqi_message(decoder);
            break;
        }
        printf("P7\nWIDTH %u\nHEIGHT %u\nDEPTH 4\nMAXVAL 255\nTUPLTYPE RGB_ALPHA\nENDHDR\n",
               (unsigned)info->width, (unsigned)info->height);
        if (fwrite(pixels, 1, size, stdout) < size || fflush(stdout)) error = "cannot write";
    }
    free(pixels);
    return error;
}

int main(int argc, char **argv) {
    if (argc != 2) {
        fputs("usage: vqi_to_pam IMAGE.vqi > IMAGE.pam\n", stderr);
        return 2;
    }
    size_t size = 0;
    void *data = read_whole(argv[1], &size);
    vqi_decoder *decoder = vqi_new();
    vqi_info info;
    const char *error = !data      ? "cannot read the file"
                        : !decoder ? "there is not enough memory"
                                   : NULL;
    if (!error && vqi_open(decoder, data, size, &info) != VQI_OK) error = vqi_message(decoder);
    if (!error) error = write_frames(decoder, &info);
    if (error) fprintf(stderr, "%s: %s\n", argv[1], error);
    vqi_free(decoder);
    free(data);
    return error ? 1 : 0;
}
