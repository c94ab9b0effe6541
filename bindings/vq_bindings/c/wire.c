/* The primitives of the file format: numbers, blobs, names and the checksum. */
#include "internal.h"

#define LONGEST_NUMBER 9
#define CRC_POLYNOMIAL 0xEDB88320u

bytes take(reader *from, uint64_t size) {
    if (from->is_damaged || size > from->rest.size) {
        from->is_damaged = true;
        return (bytes){NULL, 0};
    }
    bytes taken = {from->rest.data, (size_t)size};
    from->rest = (bytes){taken.data + taken.size, from->rest.size - taken.size};
    return taken;
}

uint8_t take_byte(reader *from) {
    bytes one = take(from, 1);
    return one.size ? one.data[0] : 0;
}

uint64_t take_number(reader *from, uint64_t low, uint64_t high) {
    uint64_t value = 0;
    for (int place = 0; place < LONGEST_NUMBER; place++) {
        uint8_t byte = take_byte(from);
        value |= (uint64_t)(byte & 0x7F) << (7 * place);
        if (byte >= 0x80) continue;
        if (!from->is_damaged && low <= value && value <= high) return value;
        break;
    }
    from->is_damaged = true;
    return low;
}

bytes take_blob(reader *from) { return take(from, take_number(from, 0, UINT64_MAX)); }

bool same_bytes(const void *one, const void *other, size_t size) {
    for (size_t at = 0; at < size; at++)
        if (((const uint8_t *)one)[at] != ((const uint8_t *)other)[at]) return false;
    return true;
}

bool same_text(const char *one, const char *other) {
    while (*one && *one == *other) one++, other++;
    return *one == *other;
}

/* A name is an integer of up to 15 bytes, in bijective base 38. */
void unpack_name(bytes packed, char name[NAME_SIZE]) {
    uint8_t digits[16];
    size_t size = packed.size, length = 0;
    copy_bytes(digits, packed.data, size);
    for (;;) {
        while (size && !digits[size - 1]) size--;
        if (!size || length == NAME_SIZE - 1) break;
        for (size_t at = 0; digits[at]-- == 0; at++) continue; /* Subtract 1. */
        unsigned remainder = 0;
        for (size_t at = size; at-- > 0;) {
            remainder = remainder << 8 | digits[at];
            digits[at] = (uint8_t)(remainder / 38);
            remainder %= 38;
        }
        name[length++] = "abcdefghijklmnopqrstuvwxyz0123456789-_"[remainder];
    }
    name[length] = '\0';
}

void fill_crc_tables(crc_tables *tables) {
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? CRC_POLYNOMIAL : 0);
        tables->slices[0][byte] = crc;
    }
    for (int slice = 1; slice < CRC_SLICES; slice++)
        for (int byte = 0; byte < 256; byte++) {
            uint32_t crc = tables->slices[slice - 1][byte];
            tables->slices[slice][byte] = crc >> 8 ^ tables->slices[0][crc & 0xFF];
        }
}

/* Slicing-by-16. A byte at a time would add a tenth to the quickest lossless decoding. */
uint32_t crc32_of(const crc_tables *tables, bytes data) {
    uint32_t crc = 0xFFFFFFFF;
    size_t at = 0;
    for (; data.size - at >= CRC_SLICES; at += CRC_SLICES) {
        uint32_t next = 0;
#pragma clang loop unroll(full)
        for (int place = CRC_SLICES - 1; place >= 0; place--) {
            uint32_t byte = data.data[at + (size_t)place] ^ (place < 4 ? crc >> 8 * place : 0);
            next ^= tables->slices[CRC_SLICES - 1 - place][byte & 0xFF];
        }
        crc = next;
    }
    for (; at < data.size; at++) crc = tables->slices[0][(crc ^ data.data[at]) & 0xFF] ^ crc >> 8;
    return ~crc;
}
