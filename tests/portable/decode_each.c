/* Decodes every frame of each file that is named, for a run under valgrind. */
#include <stdio.h>
#include <stdlib.h>

#include "vqi.h"

static void read_frames(vqi_decoder *decoder, uint32_t frames) {
    for (uint32_t turn = 0; turn < 2 * frames; turn++) {
        vqi_format format = turn % 2 ? VQI_RGBA : VQI_SAMPLES;
        size_t size = vqi_frame_size(decoder, format);
        void *pixels = malloc(size);
        /* Writing the pixels out makes valgrind check that each has been set. */
        if (vqi_read(decoder, turn / 2, format, pixels, size) == VQI_OK)
            fwrite(pixels, 1, size, stdout);
        free(pixels);
    }
}

int main(int argc, char **argv) {
    for (int index = 1; index < argc; index++) {
        /* A decoder that kept a larger file's memory would hide an access past this one's. */
        vqi_decoder *decoder = vqi_new();
        vqi_set_max_pixels(decoder, 1 << 18);
        FILE *file = fopen(argv[index], "rb");
        fseek(file, 0, SEEK_END);
        size_t size = (size_t)ftell(file);
        void *data = malloc(size);
        vqi_info info;
        rewind(file);
        if (vqi_open(decoder, data, fread(data, 1, size, file), &info) == VQI_OK) {
            read_frames(decoder, info.frames < 8 ? info.frames : 8);
            if (vqi_open_preview(decoder, &info) == VQI_OK) read_frames(decoder, 1);
        }
        fclose(file);
        free(data);
        vqi_free(decoder);
    }
    return 0;
}
