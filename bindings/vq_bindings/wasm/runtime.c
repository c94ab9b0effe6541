/* What WebAssembly adds to vqi.h: an allocator, and the functions that hand it a model's tables. */
#include "../c/internal.h"

#define PAGE 65536
#define ALIGNMENT 64

/* The header of an allocation. They are listed by address, and a new one takes the first gap. */
typedef struct block {
    struct block *next;
    size_t size;
} block;

extern uint8_t __heap_base;
static block *first;

static uint64_t aligned(uint64_t address) {
    return (address + ALIGNMENT - 1) & -(uint64_t)ALIGNMENT;
}

static bool grow_to(uint64_t end) {
    uint64_t pages = (end + PAGE - 1) / PAGE, present = __builtin_wasm_memory_size(0);
    return pages <= present ||
           (end < SIZE_MAX && __builtin_wasm_memory_grow(0, (size_t)(pages - present)) != SIZE_MAX);
}

VQI_API void *calloc(size_t count, size_t size) {
    uint64_t needed = aligned((uint64_t)count * size) + ALIGNMENT;
    uint64_t start = aligned((uintptr_t)&__heap_base);
    uint64_t used = (uint64_t)__builtin_wasm_memory_size(0) * PAGE;
    block **link = &first;
    for (; *link && (uintptr_t)*link - start < needed; link = &(*link)->next)
        start = (uint64_t)(uintptr_t)*link + (*link)->size;
    if (!grow_to(start + needed)) return NULL;
    /* New pages are zero already, and take no memory until they are touched. */
    block *own = (block *)(uintptr_t)start;
    __builtin_memset(own, 0, (size_t)(used - start < needed ? used - start : needed));
    *own = (block){*link, (size_t)needed};
    *link = own;
    return (uint8_t *)own + ALIGNMENT;
}

VQI_API void free(void *memory) {
    block **link = &first;
    while (*link && (uint8_t *)*link + ALIGNMENT != memory) link = &(*link)->next;
    if (*link) *link = (*link)->next;
}

/* After VQI_MISSING_MODEL: returns the index of the model to fetch, or -1 if the build lacks it. */
VQI_API int32_t vqi_missing_model(const vqi_decoder *decoder) { return decoder->missing_model; }

/* Gives a decoder the tables of a model. Decoders may share them. */
VQI_API void vqi_set_tables(vqi_decoder *decoder, uint32_t index, const uint8_t *tables) {
    decoder->tables[index] = tables;
}
