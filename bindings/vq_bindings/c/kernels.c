/* Finds the codec and the model of a layer, and calls the codec's kernels. */
#include "internal.h"

#define LAYER_WORDS 6
#define IMAGE_WORDS 4
#define MAX_WORDS                                                                                  \
    (LAYER_WORDS + 2 + 2 * IMAGE_WORDS + MAX_TABLE_WORDS + MAX_SCRATCH_ARRAYS * (1 + MAX_AXES))

static vqi_status find_model(vqi_decoder *decoder, const uint8_t *id, bound_codec *result) {
    char hex[2 * MODEL_ID_BYTES + 1] = {0};
    for (int at = 0; at < 2 * MODEL_ID_BYTES; at++)
        hex[at] = "0123456789abcdef"[(id[at / 2] >> (at % 2 ? 0 : 4)) & 15];
    for (uint32_t index = 0; index < vqi_model_count; index++) {
        if (!same_text(hex, vqi_models[index].id)) continue;
        result->model = &vqi_models[index];
        if (&vqi_codecs[result->model->codec] != result->codec)
            return damaged(decoder, "its model is for another codec");
        if (decoder->tables[index]) return VQI_OK;
        decoder->missing_model = (int32_t)index;
    }
    return fail(decoder, VQI_MISSING_MODEL, "the file needs the model ", hex,
                ": give that to `vqi build-decoder` with --model");
}

vqi_status find_codec(vqi_decoder *decoder, const coding *coding, bound_codec *result) {
    char name[NAME_SIZE];
    unpack_name(coding->codec, name);
    *result = (bound_codec){.version = (uint32_t)coding->version};
    for (uint32_t index = 0; index < vqi_codec_count; index++)
        if (same_text(name, vqi_codecs[index].name)) result->codec = &vqi_codecs[index];
    const char *start = NULL;
    if (!result->codec)
        start = "the file needs the codec '";
    else if (coding->version < result->codec->first_version)
        start = "the file needs an old version of the codec '";
    else if (coding->version > result->codec->last_version)
        start = "the file needs a newer version of the codec '";
    else if (coding->entropy_coder.size) {
        unpack_name(coding->entropy_coder, name);
        start = "the file needs the entropy coder '";
    }
    if (start) return fail(decoder, VQI_UNSUPPORTED, start, name, "', which this decoder lacks");
    if (coding->model_id) return find_model(decoder, coding->model_id, result);
    return result->codec->needs_model ? damaged(decoder, "it names no model") : VQI_OK;
}

static int64_t *put_address(int64_t *words, const void *address) {
    *words = (int64_t)(uintptr_t)address;
    return words + 1;
}

static int64_t *put_image(int64_t *words, const uint8_t *samples, image shape) {
    words = put_address(words, samples);
    *words++ = samples ? shape.height : 0;
    *words++ = shape.width;
    *words++ = pixel_size_of(shape.mode);
    return words;
}

static int64_t *put_tables(int64_t *words, const model *model, const uint8_t *tables) {
    const int64_t *entry = model->arrays;
    for (uint32_t array = 0; array < model->array_count; array++) {
        words = put_address(words, tables + *entry++);
        for (int64_t axes = *entry++; axes > 0; axes--) *words++ = *entry++;
    }
    return words;
}

/* Appends the codec's working memory to `*words`. `layer` is the words of a `PortableLayer`. */
static vqi_status put_scratch(vqi_decoder *decoder, const codec *codec, const int64_t *layer,
                              int64_t **words) {
    int64_t shapes[MAX_SCRATCH_ARRAYS * MAX_AXES], *shape = shapes;
    if (codec->scratch_count && codec->scratch_shapes(layer, shapes))
        return damaged(decoder, "its codec cannot decode such an image");
    buffer *arrays = decoder->scratch + (codec - vqi_codecs) * MAX_SCRATCH_ARRAYS;
    for (uint32_t index = 0; index < codec->scratch_count; index++) {
        uint64_t size = codec->scratch[index].item_size;
        uint32_t axes = codec->scratch[index].axes;
        for (uint32_t axis = 0; axis < axes; axis++) size *= (uint64_t)shape[axis];
        TRY(reserve(decoder, &arrays[index], size));
        *words = put_address(*words, arrays[index].data);
        while (axes--) *(*words)++ = *shape++;
    }
    return VQI_OK;
}

vqi_status run_codec(vqi_decoder *decoder, bound_codec bound, bytes payload,
                     const uint8_t *previous, image out) {
    const codec *codec = bound.codec;
    uint32_t bands = bands_of(out.mode), sample_bytes = pixel_size_of(out.mode) / bands;
    int64_t arguments[MAX_WORDS] = {out.height, out.width,    out.mode,
                                    bands,      sample_bytes, bound.version};
    int64_t error = 0, *words = put_address(arguments + LAYER_WORDS, payload.data);
    *words++ = (int64_t)payload.size;
    words = put_image(words, previous, out);
    if (codec->needs_model)
        words = put_tables(words, bound.model, decoder->tables[bound.model - vqi_models]);
    TRY(put_scratch(decoder, codec, arguments, &words));
    put_image(words, out.samples, out);
    if (codec->decode(arguments, &error) || error < 0 || error > codec->error_count)
        return fail(decoder, VQI_DAMAGED, "the payload is damaged", "", "");
    if (error)
        return fail(decoder, VQI_DAMAGED, "the payload is damaged: ", codec->errors[error - 1], "");
    return VQI_OK;
}
