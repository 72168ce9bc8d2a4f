/* The frame path's inner loops. They move and add up bytes, and keep nothing between calls.
 *
 * Each function has a twin in Python that defines its result: see _compiled.pyi. The loops marked
 * VECTORISED are written for the compiler's vectoriser, and a test checks that it takes them.
 */
#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { SLOTS = 512, LANES = 24, LONGEST_LINE = 4096, MOST_CLOCKS = 256, CHUNK = 256 };

static const char MISFIT[] = "the arrays do not fit together";

static PyObject *refuse(const char *problem) {
    PyErr_SetString(PyExc_ValueError, problem);
    return NULL;
}

/* Refuses an index that was found bad while `result` was being filled. */
static PyObject *refuse_index(PyObject *result) {
    Py_DECREF(result);
    return refuse("an index is out of range");
}

/* Returns whether a buffer is a whole, aligned array of rows of `count` items of `size` bytes. */
static bool is_array(const Py_buffer *buffer, size_t size, size_t count) {
    bool is_aligned = !buffer->len || (uintptr_t)buffer->buf % size == 0;
    return is_aligned && buffer->len % (size * count) == 0;
}

/* Releases the first `count` buffers, and passes on the result. */
static PyObject *released(PyObject *result, Py_buffer *buffers, int count) {
    while (count--) PyBuffer_Release(&buffers[count]);
    return result;
}

/* Defines a kernel whose arguments are all buffers. `name`_in does its work. */
#define TAKES_BUFFERS(name, count)                                                                \
    static PyObject *name(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t given) { \
        if (given != count) return refuse(MISFIT);                                                \
        Py_buffer in[count];                                                                      \
        for (int i = 0; i < count; i++)                                                           \
            if (PyObject_GetBuffer(args[i], &in[i], PyBUF_SIMPLE)) return released(NULL, in, i);  \
        return released(name##_in(in), in, count);                                                \
    }

/* Makes a bytes object for the caller to fill. CPython aligns its contents to a word. */
static PyObject *new_bytes(size_t size, void **contents) {
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size);
    *contents = bytes ? PyBytes_AsString(bytes) : NULL;
    return bytes;
}

static uint64_t add_bytes(const uint8_t *bytes, size_t count) {
    uint64_t total = 0;
    for (size_t start = 0; start < count; start += CHUNK) {
        size_t end = count - start < CHUNK ? count : start + CHUNK;
        uint16_t part = 0; /* 256 bytes cannot overflow it. */
        for (size_t i = start; i < end; i++) part += bytes[i]; /* VECTORISED */
        total += part;
    }
    return total;
}

/* Returns (wire, the sum of its bytes), and takes over the reference to `wire`. */
static PyObject *with_sum(PyObject *wire, const uint8_t *bytes, size_t count) {
    return Py_BuildValue("NK", wire, (unsigned long long)add_bytes(bytes, count));
}

/* ---- Colour ---- */

static PyObject *look_up_in(const Py_buffer *in) {
    const uint8_t *levels = in[0].buf;
    const uint32_t *positions = in[1].buf, *numbers = in[2].buf;
    const float *curves = in[3].buf;
    size_t size = in[0].len, count = in[1].len / 4, period = in[2].len / 4;
    size_t curve_count = in[3].len / (256 * 4);
    if (!is_array(&in[2], 4, 1) || !period || !is_array(&in[1], 4, period) ||
        !is_array(&in[3], 4, 256))
        return refuse(MISFIT);
    void *contents;
    PyObject *result = new_bytes(count * 4, &contents);
    float *out = contents;
    for (size_t k = 0; result && k < period; k++) {
        const float *curve = numbers[k] < curve_count ? &curves[(size_t)numbers[k] * 256] : NULL;
        for (size_t i = k; i < count; i += period) {
            if (positions[i] >= size || !curve) return refuse_index(result);
            out[i] = curve[levels[positions[i]]];
        }
    }
    return result;
}
TAKES_BUFFERS(look_up, 4)

static PyObject *look_up_bytes_in(const Py_buffer *in) {
    const uint8_t *levels = in[0].buf, *curves = in[3].buf;
    const uint32_t *positions = in[1].buf, *numbers = in[2].buf;
    size_t size = in[0].len, count = in[1].len / 4, curve_count = in[3].len / 256;
    if (!is_array(&in[1], 4, 1) || !is_array(&in[2], 4, 1) || in[2].len != in[1].len)
        return refuse(MISFIT);
    void *contents;
    PyObject *wire = new_bytes(count, &contents);
    if (!wire) return NULL;
    uint8_t *restrict out = contents;
#pragma GCC unroll 8
    for (size_t i = 0; i < count; i++) {
        if (positions[i] >= size || numbers[i] >= curve_count) return refuse_index(wire);
        out[i] = curves[(size_t)numbers[i] * 256 + levels[positions[i]]];
    }
    return with_sum(wire, out, count);
}
TAKES_BUFFERS(look_up_bytes, 4)

static PyObject *gather_in(const Py_buffer *in) {
    const float *light = in[0].buf;
    const uint32_t *index = in[1].buf;
    size_t size = in[0].len / 4, count = in[1].len / 4;
    if (!is_array(&in[0], 4, 1) || !is_array(&in[1], 4, 1)) return refuse(MISFIT);
    void *contents;
    PyObject *result = new_bytes(count * 4, &contents);
    float *out = contents;
    for (size_t i = 0; result && i < count; i++) out[i] = index[i] < size ? light[index[i]] : 0;
    return result;
}
TAKES_BUFFERS(gather, 2)

static PyObject *extract_white_in(const Py_buffer *in) {
    const float *rgb = in[0].buf;
    size_t count = in[0].len / 12;
    float gain[4];
    if (!is_array(&in[0], 4, 3) || in[1].len != sizeof gain) return refuse(MISFIT);
    memcpy(gain, in[1].buf, sizeof gain);
    void *contents;
    PyObject *result = new_bytes(count * 16, &contents);
    if (!result) return NULL;
    float *restrict out = contents;
    for (size_t i = 0; i < count; i++) { /* VECTORISED */
        float red = rgb[3 * i], green = rgb[3 * i + 1], blue = rgb[3 * i + 2];
        float common = red < green ? red : green;
        common = blue < common ? blue : common;
        out[4 * i] = (red - common) * gain[0];
        out[4 * i + 1] = (green - common) * gain[1];
        out[4 * i + 2] = (blue - common) * gain[2];
        out[4 * i + 3] = common * gain[3];
    }
    return result;
}
TAKES_BUFFERS(extract_white, 2)

static PyObject *mix_whites_in(const Py_buffer *in) {
    const float *pairs = in[0].buf, *whites = in[1].buf, *gain = in[2].buf;
    size_t count = in[0].len / 8, width = in[2].len / 4;
    if (!is_array(&in[0], 4, 2) || !is_array(&in[2], 4, 1) || width < 1 || width > 4 ||
        !is_array(&in[1], 4, 1) || (size_t)in[1].len != 256 * width * 4)
        return refuse(MISFIT);
    void *contents;
    PyObject *result = new_bytes(count * width * 4, &contents);
    float *out = contents;
    for (size_t i = 0; result && i < count; i++) {
        float level = pairs[2 * i], step = pairs[2 * i + 1];
        if (!(step >= 0 && step <= 255)) return refuse_index(result);
        const float *white = &whites[(size_t)step * width];
        for (size_t k = 0; k < width; k++) *out++ = white[k] * level * gain[k];
    }
    return result;
}
TAKES_BUFFERS(mix_whites, 3)

/* ---- Rounding, dither and the current limit ---- */

/* Keeps a level from 0 to 255. NaN becomes 0. */
static inline float clamped(float level) {
    level = level > 0 ? level : 0;
    return level < 255 ? level : 255;
}

static PyObject *round_levels(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer in;
    float master;
    if (!PyArg_ParseTuple(args, "y*f", &in, &master)) return NULL;
    if (!is_array(&in, 4, 1)) return released(refuse(MISFIT), &in, 1);
    const float *light = in.buf;
    size_t count = in.len / 4;
    void *contents;
    PyObject *wire = new_bytes(count, &contents);
    if (!wire) return released(NULL, &in, 1);
    uint8_t *restrict out = contents;
    for (size_t i = 0; i < count; i++) /* VECTORISED */
        out[i] = (uint8_t)(int32_t)clamped(light[i] * master + 0.5f);
    return released(with_sum(wire, out, count), &in, 1);
}

static PyObject *dither_in(const Py_buffer *in, float master) {
    const float *light = in[0].buf;
    uint16_t *errors = in[1].buf;
    size_t count = in[0].len / 4;
    if (!is_array(&in[0], 4, 1) || !is_array(&in[1], 2, 1) || (size_t)in[1].len != count * 2)
        return refuse(MISFIT);
    void *contents;
    PyObject *wire = new_bytes(count, &contents);
    if (!wire) return NULL;
    uint8_t *restrict out = contents;
    int32_t fractions = 0;
    for (size_t i = 0; i < count; i++) { /* VECTORISED */
        /* Adding 2^23 rounds to a whole number, with halves to even. */
        int32_t exact = (int32_t)(clamped(light[i] * master) * 1024 + 0x1p23f) - (1 << 23);
        int32_t carried = exact + (errors[i] & 1023);
        fractions |= exact & 1023;
        errors[i] = carried & 1023;
        out[i] = (uint8_t)(carried >> 10);
    }
    unsigned long long sum = add_bytes(out, count);
    return Py_BuildValue("NKO", wire, sum, fractions ? Py_True : Py_False);
}

static PyObject *dither(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer in[2];
    float master;
    if (!PyArg_ParseTuple(args, "y*fw*", &in[0], &master, &in[1])) return NULL;
    return released(dither_in(in, master), in, 2);
}

static PyObject *scale_bytes(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *in;
    int parts;
    if (!PyArg_ParseTuple(args, "Si", &in, &parts)) return NULL;
    const uint8_t *bytes = (const uint8_t *)PyBytes_AsString(in);
    Py_ssize_t count = PyBytes_Size(in);
    if (parts < 0 || parts > 1 << 20) return refuse("the scale is out of range");
    void *contents;
    PyObject *wire = new_bytes(count, &contents);
    if (!wire) return NULL;
    uint8_t *restrict out = contents;
    /* The factor is in two parts, so that every product fits in 16 bits. */
    uint16_t high = parts >> 12, low = (parts & 4095) << 4;
    for (Py_ssize_t i = 0; i < count; i++) /* VECTORISED */
        out[i] = (uint16_t)(bytes[i] * high + (uint16_t)((uint32_t)bytes[i] * low >> 16)) >> 8;
    return with_sum(wire, out, count);
}

static PyObject *scale_with_carry(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *in;
    int parts, width;
    if (!PyArg_ParseTuple(args, "Sii", &in, &parts, &width)) return NULL;
    const uint8_t *bytes = (const uint8_t *)PyBytes_AsString(in);
    Py_ssize_t count = PyBytes_Size(in);
    if (parts < 0 || parts > 1 << 20 || width < 1 || count % width) return refuse(MISFIT);
    void *contents;
    PyObject *wire = new_bytes(count, &contents);
    uint8_t *out = contents;
    for (Py_ssize_t slot = 0; wire && slot < width && slot < count; slot++)
        for (Py_ssize_t i = slot, exact = 0; i < count; i += width) {
            exact = (exact & 0xFFFFF) + bytes[i] * parts;
            out[i] = (uint8_t)(exact >> 20);
        }
    return wire ? with_sum(wire, out, count) : NULL;
}

static PyObject *sum_bytes_in(const Py_buffer *in) {
    return PyLong_FromUnsignedLongLong(add_bytes(in->buf, in->len));
}
TAKES_BUFFERS(sum_bytes, 1)

/* ---- The dpi picture ---- */

typedef struct {
    const char *frames[LANES];
    size_t sizes[LANES], longest;
    /* For each clock of a bit, the pins that are high and those that carry data. */
    uint32_t high[MOST_CLOCKS], data[MOST_CLOCKS];
    size_t clocks, line_bytes, width, pitch;
    char *screen;
} Picture;

static inline void swap_bits(uint8_t *restrict a, uint8_t *restrict b, int shift, uint8_t mask) {
    for (int i = 0; i < CHUNK; i++) { /* VECTORISED */
        uint8_t swapped = ((a[i] >> shift) ^ b[i]) & mask;
        a[i] ^= (uint8_t)(swapped << shift);
        b[i] ^= swapped;
    }
}

/* Sets bit n of words[b][i] to bit b of lane n's byte at `start + i`. */
static void transpose(const Picture *picture, size_t start, uint32_t (*restrict words)[CHUNK]) {
    uint8_t rows[LANES][CHUNK] = {{0}};
    for (int lane = 0; lane < LANES; lane++) {
        size_t left = picture->sizes[lane] > start ? picture->sizes[lane] - start : 0;
        if (left) memcpy(rows[lane], picture->frames[lane] + start, left < CHUNK ? left : CHUNK);
    }
    for (int n = 0; n < LANES; n++)
        if (!(n & 4)) swap_bits(rows[n], rows[n + 4], 4, 0x0F);
    for (int n = 0; n < LANES; n++)
        if (!(n & 2)) swap_bits(rows[n], rows[n + 2], 2, 0x33);
    for (int n = 0; n < LANES; n += 2) swap_bits(rows[n], rows[n + 1], 1, 0x55);
    for (int b = 0; b < 8; b++)
        for (int i = 0; i < CHUNK; i++) /* VECTORISED */
            words[b][i] = rows[b][i] | rows[b + 8][i] << 8 | rows[b + 16][i] << 16;
}

/* Sets `high` for the lanes that have a byte at `at`. Returns where the next of them ends. */
static size_t find_high_pins(const Picture *picture, size_t at, uint32_t *high) {
    size_t next_end = SIZE_MAX;
    uint32_t pins = 0;
    for (int lane = 0; lane < LANES; lane++) {
        if (picture->sizes[lane] <= at) continue;
        pins |= 1u << lane;
        if (picture->sizes[lane] < next_end) next_end = picture->sizes[lane];
    }
    for (size_t clock = 0; clock < MOST_CLOCKS; clock++) high[clock] = picture->high[clock] & pins;
    return next_end;
}

/* Each line is built in the cache and copied whole, since the screen is slow to write in pieces.
 * It starts as the line before, so only the clocks that carry data are drawn, until a lane ends. */
static void draw(const Picture *picture) {
    uint32_t words[8][CHUNK], line[LONGEST_LINE], high[MOST_CLOCKS];
    size_t clocks = picture->clocks, at = 0, next_end = 0, all_until = 0, first = 0, end = clocks;
    while (first < end && !picture->data[first]) first++;
    while (first < end && !picture->data[end - 1]) end--;
    for (size_t row = 0; at < picture->longest; row++) {
        for (size_t byte = 0; byte < picture->line_bytes; byte++, at++) {
            if (at % CHUNK == 0) transpose(picture, at, words);
            if (at == next_end)
                next_end = find_high_pins(picture, at, high), all_until = at + picture->line_bytes;
            /* Four clocks at a time. The last four may overlap those before. */
            bool all = at < all_until;
            for (size_t c = all ? 0 : first; c < (all ? clocks : end); c += 4) {
                size_t from = c + 4 < clocks ? c : clocks - 4;
                uint32_t data[4], always[4], four[4], *bit = line + byte * 8 * clocks + from;
                memcpy(data, picture->data + from, 16), memcpy(always, high + from, 16);
                for (int b = 7; b >= 0; b--, bit += clocks) {
                    uint32_t word = words[b][at % CHUNK];
                    for (int k = 0; k < 4; k++)
                        four[k] = (word & data[k]) | always[k]; /* VECTORISED */
                    memcpy(bit, four, sizeof four);
                }
            }
        }
        memcpy(picture->screen + row * picture->pitch, line, picture->width * 4);
    }
}

static PyObject *draw_picture_in(const Py_buffer *in, PyObject *frames, const Py_ssize_t *shape) {
    Picture picture = {.clocks = in[0].len / 4, .screen = in[2].buf};
    Py_ssize_t line_bytes = shape[0], width = shape[1], pitch = shape[2];
    if (PyTuple_Size(frames) != LANES || in[0].len % 4 || in[1].len != in[0].len ||
        picture.clocks < 4 || picture.clocks > MOST_CLOCKS || line_bytes < 1 ||
        line_bytes > LONGEST_LINE / 8 / (Py_ssize_t)picture.clocks || width < 1 ||
        width > line_bytes * 8 * (Py_ssize_t)picture.clocks || pitch < width * 4)
        return refuse(MISFIT);
    picture.line_bytes = line_bytes, picture.width = width, picture.pitch = pitch;
    memcpy(picture.high, in[0].buf, in[0].len);
    memcpy(picture.data, in[1].buf, in[1].len);
    for (int lane = 0; lane < LANES; lane++) {
        char *bytes;
        Py_ssize_t size;
        if (PyBytes_AsStringAndSize(PyTuple_GetItem(frames, lane), &bytes, &size) < 0) return NULL;
        picture.frames[lane] = bytes, picture.sizes[lane] = size;
        if ((size_t)size > picture.longest) picture.longest = size;
    }
    if ((picture.longest + line_bytes - 1) / line_bytes > (size_t)(in[2].len / pitch))
        return refuse("the screen is too small");
    Py_BEGIN_ALLOW_THREADS
    draw(&picture);
    Py_END_ALLOW_THREADS
    Py_RETURN_NONE;
}

static PyObject *draw_picture(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer in[3];
    PyObject *frames;
    Py_ssize_t shape[3];
    if (!PyArg_ParseTuple(args, "O!y*y*w*nnn", &PyTuple_Type, &frames, &in[0], &in[1], &in[2],
                          &shape[0], &shape[1], &shape[2]))
        return NULL;
    return released(draw_picture_in(in, frames, shape), in, 3);
}

/* ---- Receiving ---- */

enum { HEADER_SIZE = 128, MOST_MATCHED = 256, MOST_PARTS = 1 << 16, NONE = -1 };

/* universes/records.py describes these two. */
typedef struct {
    double last_seen, seen_before;
    uint64_t packets, sequence, step, size, merged_size, headers, assembler, sync_buffer, part;
    int64_t number, target, first_winner, next_winner, has_mask;
    uint8_t header[HEADER_SIZE], latest[SLOTS], merged[SLOTS], mask[SLOTS];
} Record;
typedef struct {
    uint32_t row, start, count;
} Copy;

/* Returns the record in a row, or NULL if there is none. */
static Record *record_at(const Py_buffer *records, uint64_t row) {
    bool exists = row < records->len / sizeof(Record) && (uintptr_t)records->buf % 8 == 0;
    return exists ? (Record *)records->buf + row : NULL;
}

typedef struct {
    Py_buffer records, packets;
    PyObject *lengths, *rows;
    Py_ssize_t stride, sequence_at, slots_at;
} Batch;

/* Returns the row for a packet's header, or NONE. `guess` usually spares the dictionary. */
static int64_t row_of(const Batch *batch, const uint8_t *packet, int64_t guess) {
    uint8_t header[HEADER_SIZE];
    Py_ssize_t at = batch->sequence_at, size = batch->slots_at - 1;
    memcpy(header, packet, at);
    memcpy(header + at, packet + at + 1, size - at);
    const Record *record = record_at(&batch->records, guess);
    bool is_listed = record && record->headers == (uintptr_t)batch->rows;
    if (is_listed && !memcmp(record->header, header, size)) return guess;
    PyObject *key = PyBytes_FromStringAndSize((char *)header, size);
    PyObject *row = key ? PyDict_GetItemWithError(batch->rows, key) : NULL;
    Py_XDECREF(key);
    return row && PyLong_Check(row) ? PyLong_AsLongLong(row) : NONE;
}

/* Finds the copies for the packets from `start` that continue their streams. Returns how many. */
static size_t find_copies(const Batch *batch, Py_ssize_t start, Copy *copies, Record **taken) {
    size_t count = 0;
    int64_t guess = NONE;
    for (Py_ssize_t i = start; i < PyList_Size(batch->lengths) && count < MOST_MATCHED; i++) {
        Py_ssize_t length = PyLong_AsSsize_t(PyList_GetItem(batch->lengths, i));
        Py_ssize_t at = i * batch->stride;
        if (length < batch->slots_at) break;
        const uint8_t *packet = (const uint8_t *)batch->packets.buf + at;
        int64_t row = row_of(batch, packet, guess);
        Record *record = record_at(&batch->records, row);
        size_t room = (length < batch->stride ? length : batch->stride) - batch->slots_at;
        if (!record || record->step != 1 || packet[batch->sequence_at] != record->sequence + 1 ||
            record->size > room || record->part >= MOST_PARTS)
            break;
        for (size_t k = 0; k < count; k++)
            if (taken[k]->part == record->part && taken[k]->assembler == record->assembler)
                return count;
        /* The record has left the cache since the last frame, and is about to be written. */
        for (int k = 0; k < SLOTS; k += 64) __builtin_prefetch(record->latest + k, 1);
        copies[count] = (Copy){row, at + batch->slots_at, record->size};
        taken[count++] = record, guess = row + 1;
    }
    return count;
}

/* Returns (the first row, a bit for each part, the copies). */
static PyObject *new_run(const Copy *copies, Record *const *records, size_t count) {
    PyObject *bits = PyLong_FromLong(0), *one = PyLong_FromLong(1);
    for (size_t i = 0; bits && i < count; i++) {
        PyObject *part = PyLong_FromSize_t(records[i]->part), *before = bits;
        PyObject *bit = part ? PyNumber_Lshift(one, part) : NULL;
        bits = bit ? PyNumber_Or(before, bit) : NULL;
        Py_XDECREF(part), Py_XDECREF(bit), Py_DECREF(before);
    }
    Py_DECREF(one);
    return Py_BuildValue("INy#", copies->row, bits, copies, (Py_ssize_t)(count * sizeof(Copy)));
}

static PyObject *match_packets_in(const Batch *batch, Py_ssize_t start) {
    if (batch->sequence_at < 0 || batch->slots_at <= batch->sequence_at || start < 0 ||
        batch->slots_at > HEADER_SIZE || batch->stride < batch->slots_at ||
        batch->packets.len > UINT32_MAX ||
        PyList_Size(batch->lengths) > batch->packets.len / batch->stride)
        return refuse(MISFIT);
    Copy copies[MOST_MATCHED];
    Record *taken[MOST_MATCHED];
    size_t count = find_copies(batch, start, copies, taken);
    PyObject *runs = PyErr_Occurred() ? NULL : PyList_New(0);
    for (size_t first = 0, end = 1; runs && first < count; end++) {
        if (end < count && taken[end]->assembler == taken[first]->assembler &&
            taken[end]->sync_buffer == taken[first]->sync_buffer)
            continue;
        PyObject *run = new_run(copies + first, taken + first, end - first);
        if (!run || PyList_Append(runs, run) < 0) Py_CLEAR(runs);
        Py_XDECREF(run);
        first = end;
    }
    return Py_BuildValue("Nn", runs, start + (Py_ssize_t)count);
}

static PyObject *match_packets(PyObject *Py_UNUSED(module), PyObject *args) {
    Batch batch;
    Py_ssize_t start;
    if (!PyArg_ParseTuple(args, "y*y*nO!nO!nn", &batch.records, &batch.packets, &batch.stride,
                          &PyList_Type, &batch.lengths, &start, &PyDict_Type, &batch.rows,
                          &batch.sequence_at, &batch.slots_at))
        return NULL;
    PyObject *result = match_packets_in(&batch, start);
    PyBuffer_Release(&batch.records);
    return released(result, &batch.packets, 1);
}

/* Reads the copy at a place in a buffer, and returns its record or NULL. */
static Record *next_copy(const Py_buffer *in, Py_ssize_t at, Copy *copy) {
    if (in[1].len - at < (Py_ssize_t)sizeof *copy) return NULL;
    memcpy(copy, (char *)in[1].buf + at, sizeof *copy);
    return record_at(&in[0], copy->row);
}

static PyObject *store_levels(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer in[3];
    int step;
    double now;
    if (!PyArg_ParseTuple(args, "w*y*y*id", &in[0], &in[1], &in[2], &step, &now)) return NULL;
    Copy copy;
    for (Py_ssize_t at = 0; at < in[1].len; at += sizeof copy) {
        Record *record = next_copy(in, at, &copy);
        if (!record || copy.count > SLOTS || (int64_t)copy.start + copy.count > in[2].len)
            return released(refuse("an index is out of range"), in, 3);
        for (int k = 0; k < SLOTS; k += 64) __builtin_prefetch(record->merged + k, 1);
        memmove(record->latest, (char *)in[2].buf + copy.start, copy.count);
        memset(record->latest + copy.count, 0, SLOTS - copy.count);
        record->seen_before = record->last_seen, record->last_seen = now;
        record->packets++, record->sequence += step;
    }
    return released(Py_NewRef(Py_None), in, 3);
}

/* Gives each slot the highest level of the winners from `row` on. Returns false for a bad one. */
static bool merge_winners(const Py_buffer *records, int64_t row, uint8_t *restrict highest) {
    for (size_t count = 0; row != NONE; count++) {
        const Record *winner = record_at(records, row);
        if (!winner || winner->merged_size > SLOTS || count > MOST_PARTS) return false;
        size_t size = winner->merged_size;
        const uint8_t *mask = winner->has_mask ? winner->mask : winner->merged;
        for (size_t i = 0; i < size; i++) { /* VECTORISED */
            uint8_t level = winner->merged[i] & mask[i];
            highest[i] = level > highest[i] ? level : highest[i];
        }
        row = winner->next_winner;
    }
    return true;
}

/* Adds a number to a list or a set, with that type's function. */
static bool add_number(int (*add)(PyObject *, PyObject *), PyObject *numbers, int64_t value) {
    PyObject *number = PyLong_FromLongLong(value);
    bool is_added = number && add(numbers, number) == 0;
    Py_XDECREF(number);
    return is_added;
}

static bool merge_records_in(const Py_buffer *in, bool are_new, PyObject *changed, PyObject *rest) {
    Copy copy;
    for (Py_ssize_t at = 0; at < in[1].len; at += sizeof copy) {
        Record *record = next_copy(in, at, &copy);
        if (!record) return refuse("an index is out of range");
        int64_t target = record->target;
        if (target == NONE) {
            if (!add_number(PyList_Append, rest, copy.row)) return false;
            continue;
        }
        if (are_new) {
            memcpy(record->merged, record->latest, SLOTS);
            record->merged_size = record->size;
        }
        if (record->first_winner == NONE) continue;
        uint8_t highest[SLOTS] = {0};
        if (target < 0 || target > in[2].len - SLOTS ||
            !merge_winners(in, record->first_winner, highest))
            return refuse("an index is out of range");
        memcpy((char *)in[2].buf + target, highest, SLOTS);
        if (!add_number(PySet_Add, changed, record->number)) return false;
    }
    return true;
}

static PyObject *merge_records(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer in[3];
    int are_new;
    PyObject *changed;
    if (!PyArg_ParseTuple(args, "w*y*pw*O!", &in[0], &in[1], &are_new, &in[2], &PySet_Type,
                          &changed))
        return NULL;
    PyObject *rest = PyList_New(0);
    if (rest && !merge_records_in(in, are_new, changed, rest)) Py_CLEAR(rest);
    return released(rest, in, 3);
}

#define KERNEL(name) {#name, name, METH_VARARGS, NULL}
#define ON_BUFFERS(name) {#name, (PyCFunction)(void (*)(void))name, METH_FASTCALL, NULL}
static PyMethodDef kernels[] = {
    ON_BUFFERS(look_up), ON_BUFFERS(look_up_bytes), ON_BUFFERS(gather), ON_BUFFERS(extract_white),
    ON_BUFFERS(mix_whites), ON_BUFFERS(sum_bytes), KERNEL(round_levels), KERNEL(dither),
    KERNEL(scale_bytes), KERNEL(scale_with_carry), KERNEL(draw_picture), KERNEL(match_packets),
    KERNEL(store_levels), KERNEL(merge_records), {NULL, NULL, 0, NULL}};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_compiled", .m_size = -1,
                                 .m_methods = kernels};

PyMODINIT_FUNC PyInit__compiled(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntConstant(module, "SOURCE_CRC", SOURCE_CRC) < 0) Py_CLEAR(module);
    return module;
}
