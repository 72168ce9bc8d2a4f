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

/* ---- Arguments and results ---- */

static PyObject *refuse(const char *problem) {
    PyErr_SetString(PyExc_ValueError, problem);
    return NULL;
}

/* Returns whether a buffer is a whole, aligned array of rows of `count` items of `size` bytes. */
static bool is_array(const Py_buffer *buffer, size_t size, size_t count) {
    return buffer->len % (size * count) == 0 && (!buffer->len || (uintptr_t)buffer->buf % size == 0);
}

/* Releases the first `count` buffers, and passes on the result. */
static PyObject *released(PyObject *result, Py_buffer *buffers, int count) {
    while (count--) PyBuffer_Release(&buffers[count]);
    return result;
}

/* Makes a bytes object for the caller to fill. CPython aligns its contents to a word. */
static PyObject *new_bytes(size_t size, void **contents) {
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size);
    *contents = bytes ? PyBytes_AsString(bytes) : NULL;
    return bytes;
}

static uint64_t add_bytes(const uint8_t *bytes, size_t count) {
    uint64_t total = 0;
    for (size_t start = 0; start < count; start += 1 << 16) {
        size_t end = count - start < 1 << 16 ? count : start + (1 << 16);
        uint32_t part = 0;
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
        return refuse("the arrays do not fit together");
    void *contents;
    PyObject *result = new_bytes(count * 4, &contents);
    float *out = contents;
    for (size_t i = 0, k = 0; result && i < count; i++, k = k + 1 < period ? k + 1 : 0) {
        if (positions[i] >= size || numbers[k] >= curve_count) {
            Py_DECREF(result);
            return refuse("an index is out of range");
        }
        out[i] = curves[(size_t)numbers[k] * 256 + levels[positions[i]]];
    }
    return result;
}

static PyObject *look_up(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer in[4];
    if (!PyArg_ParseTuple(args, "y*y*y*y*", &in[0], &in[1], &in[2], &in[3])) return NULL;
    return released(look_up_in(in), in, 4);
}

static PyObject *gather_in(const Py_buffer *in) {
    const float *light = in[0].buf;
    const uint32_t *index = in[1].buf;
    size_t size = in[0].len / 4, count = in[1].len / 4;
    if (!is_array(&in[0], 4, 1) || !is_array(&in[1], 4, 1))
        return refuse("the arrays do not fit together");
    void *contents;
    PyObject *result = new_bytes(count * 4, &contents);
    float *out = contents;
    for (size_t i = 0; result && i < count; i++) out[i] = index[i] < size ? light[index[i]] : 0;
    return result;
}

static PyObject *gather(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer in[2];
    if (!PyArg_ParseTuple(args, "y*y*", &in[0], &in[1])) return NULL;
    return released(gather_in(in), in, 2);
}

static PyObject *extract_white_in(const Py_buffer *in) {
    const float *rgb = in[0].buf;
    size_t count = in[0].len / 12;
    float gain[4];
    if (!is_array(&in[0], 4, 3) || in[1].len != sizeof gain)
        return refuse("the arrays do not fit together");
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

static PyObject *extract_white(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer in[2];
    if (!PyArg_ParseTuple(args, "y*y*", &in[0], &in[1])) return NULL;
    return released(extract_white_in(in), in, 2);
}

static PyObject *mix_whites_in(const Py_buffer *in) {
    const float *pairs = in[0].buf, *whites = in[1].buf, *gain = in[2].buf;
    size_t count = in[0].len / 8, width = in[2].len / 4;
    if (!is_array(&in[0], 4, 2) || !is_array(&in[2], 4, 1) || width < 1 || width > 4 ||
        !is_array(&in[1], 4, 1) || (size_t)in[1].len != 256 * width * 4)
        return refuse("the arrays do not fit together");
    void *contents;
    PyObject *result = new_bytes(count * width * 4, &contents);
    float *out = contents;
    for (size_t i = 0; result && i < count; i++) {
        float level = pairs[2 * i], step = pairs[2 * i + 1];
        if (!(step >= 0 && step <= 255)) {
            Py_DECREF(result);
            return refuse("an index is out of range");
        }
        const float *white = &whites[(size_t)step * width];
        for (size_t k = 0; k < width; k++) *out++ = white[k] * level * gain[k];
    }
    return result;
}

static PyObject *mix_whites(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer in[3];
    if (!PyArg_ParseTuple(args, "y*y*y*", &in[0], &in[1], &in[2])) return NULL;
    return released(mix_whites_in(in), in, 3);
}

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
    if (!is_array(&in, 4, 1)) return released(refuse("the arrays do not fit together"), &in, 1);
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
        return refuse("the arrays do not fit together");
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
    if (parts < 0 || parts >= 1 << 20) return refuse("the scale is out of range");
    void *contents;
    PyObject *wire = new_bytes(count, &contents);
    if (!wire) return NULL;
    uint8_t *restrict out = contents;
    /* The factor is in two parts, so that every product fits in 16 bits. */
    uint8_t high = parts >> 12;
    uint16_t low = (parts & 4095) << 4;
    for (Py_ssize_t i = 0; i < count; i++) /* VECTORISED */
        out[i] = (uint16_t)(bytes[i] * high + (uint16_t)((uint32_t)bytes[i] * low >> 16)) >> 8;
    return with_sum(wire, out, count);
}

static PyObject *sum_bytes(PyObject *Py_UNUSED(module), PyObject *wire) {
    Py_buffer in;
    if (PyObject_GetBuffer(wire, &in, PyBUF_SIMPLE) < 0) return NULL;
    return released(PyLong_FromUnsignedLongLong(add_bytes(in.buf, in.len)), &in, 1);
}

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

/* Each line is built in the cache and copied whole, since the screen is slow to write in pieces. */
static void draw(const Picture *picture) {
    uint32_t words[8][CHUNK], line[LONGEST_LINE + 4], high[MOST_CLOCKS], data[MOST_CLOCKS];
    size_t clocks = picture->clocks, at = 0, next_end = 0;
    memcpy(data, picture->data, sizeof data);
    for (size_t row = 0; at < picture->longest; row++) {
        uint32_t *bit = line;
        for (size_t byte = 0; byte < picture->line_bytes; byte++, at++) {
            if (at % CHUNK == 0) transpose(picture, at, words);
            if (at == next_end) next_end = find_high_pins(picture, at, high);
            for (int b = 7; b >= 0; b--, bit += clocks) {
                uint32_t word = words[b][at % CHUNK];
                /* Four clocks at a time. The next bit overwrites any that are spare. */
                for (size_t c = 0; c < clocks; c += 4) {
                    uint32_t four[4];
                    for (int k = 0; k < 4; k++)
                        four[k] = (word & data[c + k]) | high[c + k]; /* VECTORISED */
                    memcpy(bit + c, four, sizeof four);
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
        picture.clocks < 1 || picture.clocks > MOST_CLOCKS || line_bytes < 1 ||
        line_bytes > LONGEST_LINE / 8 / (Py_ssize_t)picture.clocks || width < 1 ||
        width > line_bytes * 8 * (Py_ssize_t)picture.clocks || pitch < width * 4)
        return refuse("the arrays do not fit together");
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

/* The attributes of a `Stream` that these kernels use. The names are made once, at import. */
enum { ASSEMBLER, BIT, LAST_SEEN, LATEST, MERGE, MERGED, NUMBER, PACKETS, SEEN_BEFORE, SEQUENCE,
       STEP, SYNC_BUFFER, NAME_COUNT };
static const char *const NAME_TEXTS[NAME_COUNT] = {
    "assembler", "bit", "last_seen", "latest", "merge", "merged", "number", "packets",
    "seen_before", "sequence", "step", "sync_buffer"};
static PyObject *names[NAME_COUNT];

/* Returns an attribute as a number, or -1 with an exception set. */
static long long number_of(PyObject *stream, int name) {
    PyObject *value = PyObject_GetAttr(stream, names[name]);
    long long number = value ? PyLong_AsLongLong(value) : -1;
    Py_XDECREF(value);
    return number;
}

/* Sets an attribute to a new reference, which it takes over. Returns false on an exception. */
static bool set_to(PyObject *stream, int name, PyObject *value) {
    bool is_set = value && PyObject_SetAttr(stream, names[name], value) == 0;
    Py_XDECREF(value);
    return is_set;
}

/* Returns whether a packet with this number and this many slots simply continues a stream. */
static bool continues(PyObject *stream, int sequence, Py_ssize_t slots) {
    if (number_of(stream, STEP) != 1 || number_of(stream, SEQUENCE) != sequence - 1) return false;
    PyObject *latest = PyErr_Occurred() ? NULL : PyObject_GetAttr(stream, names[LATEST]);
    bool is_same_size = latest && PyBytes_Size(latest) == slots;
    Py_XDECREF(latest);
    return is_same_size;
}

/* A run is the list [assembler, sync buffer, first stream, bits, {stream: levels}]. */
static bool add_to_runs(PyObject *runs, PyObject *stream, PyObject *levels) {
    PyObject *assembler = PyObject_GetAttr(stream, names[ASSEMBLER]);
    PyObject *sync = assembler ? PyObject_GetAttr(stream, names[SYNC_BUFFER]) : NULL;
    PyObject *bit = sync ? PyObject_GetAttr(stream, names[BIT]) : NULL;
    Py_ssize_t count = PyList_Size(runs);
    PyObject *run = count ? PyList_GetItem(runs, count - 1) : NULL;
    bool is_added = false;
    if (bit && run && PyList_GetItem(run, 0) == assembler && PyList_GetItem(run, 1) == sync) {
        PyObject *bits = PyNumber_Or(PyList_GetItem(run, 3), bit);
        is_added = bits && PyList_SetItem(run, 3, bits) == 0 &&
                   PyDict_SetItem(PyList_GetItem(run, 4), stream, levels) == 0;
    } else if (bit) {
        run = Py_BuildValue("[OOOO{OO}]", assembler, sync, stream, bit, stream, levels);
        is_added = run && PyList_Append(runs, run) == 0;
        Py_XDECREF(run);
    }
    Py_XDECREF(assembler), Py_XDECREF(sync), Py_XDECREF(bit);
    return is_added;
}

/* Adds a packet to the runs if it continues a known stream. Returns whether it did. */
static bool match_packet(const char *packet, Py_ssize_t length, Py_ssize_t sequence_at,
                         Py_ssize_t slots_at, PyObject *known, PyObject *taken, PyObject *runs) {
    void *contents;
    PyObject *header = length < slots_at ? NULL : new_bytes(slots_at - 1, &contents);
    if (!header) return false;
    memcpy(contents, packet, sequence_at);
    memcpy((char *)contents + sequence_at, packet + sequence_at + 1, slots_at - sequence_at - 1);
    PyObject *entry = Py_XNewRef(PyDict_GetItemWithError(known, header));
    Py_DECREF(header);
    PyObject *stream = entry ? PyTuple_GetItem(entry, 0) : NULL;
    PyObject *last = stream ? PyTuple_GetItem(entry, 1) : NULL;
    Py_ssize_t end = last ? PyLong_AsSsize_t(last) : -1;
    bool is_taken = false;
    if (slots_at <= end && end <= length &&
        continues(stream, (uint8_t)packet[sequence_at], end - slots_at) &&
        PySet_Contains(taken, stream) == 0 && PySet_Add(taken, stream) == 0) {
        PyObject *levels = PyBytes_FromStringAndSize(packet + slots_at, end - slots_at);
        is_taken = levels && add_to_runs(runs, stream, levels);
        Py_XDECREF(levels);
    }
    Py_XDECREF(entry);
    return is_taken;
}

static PyObject *match_packets(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer in;
    Py_ssize_t stride, index, sequence_at, slots_at;
    PyObject *lengths, *known;
    if (!PyArg_ParseTuple(args, "y*nO!nO!nn", &in, &stride, &PyList_Type, &lengths, &index,
                          &PyDict_Type, &known, &sequence_at, &slots_at))
        return NULL;
    Py_ssize_t count = PyList_Size(lengths);
    if (sequence_at < 0 || slots_at <= sequence_at || stride < slots_at || index < 0 ||
        count > in.len / stride)
        return released(refuse("the arrays do not fit together"), &in, 1);
    PyObject *runs = PyList_New(0), *taken = runs ? PySet_New(NULL) : NULL;
    for (; taken && index < count; index++) {
        PyObject *item = PyList_GetItem(lengths, index);
        Py_ssize_t length = item ? PyLong_AsSsize_t(item) : -1;
        const char *packet = (const char *)in.buf + index * stride;
        if (length > stride) length = stride;
        if (!match_packet(packet, length, sequence_at, slots_at, known, taken, runs)) break;
    }
    PyObject *result = PyErr_Occurred() ? NULL : Py_BuildValue("On", runs, index);
    Py_XDECREF(runs), Py_XDECREF(taken);
    return released(result, &in, 1);
}

static bool count_up(PyObject *stream, int name) {
    unsigned long long next = (unsigned long long)number_of(stream, name) + 1;
    return !PyErr_Occurred() && set_to(stream, name, PyLong_FromLongLong((long long)next));
}

static PyObject *note_packets(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *frame, *now, *stream, *levels;
    if (!PyArg_ParseTuple(args, "O!O", &PyDict_Type, &frame, &now)) return NULL;
    for (Py_ssize_t place = 0; PyDict_Next(frame, &place, &stream, &levels);) {
        Py_INCREF(stream);
        bool is_noted = set_to(stream, LATEST, Py_NewRef(levels)) &&
                        set_to(stream, SEEN_BEFORE, PyObject_GetAttr(stream, names[LAST_SEEN])) &&
                        set_to(stream, LAST_SEEN, Py_NewRef(now)) && count_up(stream, SEQUENCE) &&
                        count_up(stream, PACKETS);
        Py_DECREF(stream);
        if (!is_noted) return NULL;
    }
    Py_RETURN_NONE;
}

/* Raises each slot of `highest` to a winner's level. A winner is (stream, mask of its slots). */
static bool merge_winner(uint8_t *restrict highest, PyObject *winner) {
    PyObject *stream = PyTuple_GetItem(winner, 0), *won = stream ? PyTuple_GetItem(winner, 1) : 0;
    PyObject *merged = won ? PyObject_GetAttr(stream, names[MERGED]) : NULL;
    char *levels, *mask;
    Py_ssize_t count, mask_size;
    bool is_read = merged && PyBytes_AsStringAndSize(merged, &levels, &count) == 0 &&
                   PyBytes_AsStringAndSize(won, &mask, &mask_size) == 0;
    if (is_read && (count > SLOTS || mask_size != SLOTS))
        is_read = refuse("the arrays do not fit together");
    for (Py_ssize_t i = 0, end = is_read ? count : 0; i < end; i++) { /* VECTORISED */
        uint8_t level = (uint8_t)(levels[i] & mask[i]);
        highest[i] = level > highest[i] ? level : highest[i];
    }
    Py_XDECREF(merged);
    return is_read;
}

/* Carries out a `SteadyMerge`, which is (the universe's levels, its winners). */
static bool merge_universe(PyObject *merge, PyObject *stream, PyObject *changed) {
    PyObject *target = PyTuple_GetItem(merge, 0), *winners = target ? PyTuple_GetItem(merge, 1) : 0;
    Py_ssize_t count = winners ? PyTuple_Size(winners) : -1;
    if (count <= 0) return count == 0;
    uint8_t highest[SLOTS] = {0};
    for (Py_ssize_t i = 0; i < count; i++)
        if (!merge_winner(highest, PyTuple_GetItem(winners, i))) return false;
    Py_buffer out;
    if (PyObject_GetBuffer(target, &out, PyBUF_WRITABLE) < 0) return false;
    bool fits = out.len == SLOTS;
    if (fits) memcpy(out.buf, highest, SLOTS);
    PyBuffer_Release(&out);
    PyObject *number = fits ? PyObject_GetAttr(stream, names[NUMBER])
                            : refuse("the arrays do not fit together");
    bool is_noted = number && PySet_Add(changed, number) == 0;
    Py_XDECREF(number);
    return is_noted;
}

static PyObject *merge_frame(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *frame, *changed, *stream, *levels;
    if (!PyArg_ParseTuple(args, "O!O!", &PyDict_Type, &frame, &PySet_Type, &changed)) return NULL;
    PyObject *rest = PyList_New(0);
    for (Py_ssize_t place = 0; rest && PyDict_Next(frame, &place, &stream, &levels);) {
        Py_INCREF(stream), Py_INCREF(levels);
        PyObject *merge = PyObject_GetAttr(stream, names[MERGE]);
        bool is_done = merge == Py_None
                           ? PyList_Append(rest, stream) == 0
                           : merge && PyObject_SetAttr(stream, names[MERGED], levels) == 0 &&
                                 merge_universe(merge, stream, changed);
        Py_XDECREF(merge), Py_DECREF(stream), Py_DECREF(levels);
        if (!is_done) Py_CLEAR(rest);
    }
    return rest;
}

/* ---- The module ---- */

#define KERNEL(name) {#name, name, METH_VARARGS, NULL}
static PyMethodDef kernels[] = {
    KERNEL(look_up),       KERNEL(gather),       KERNEL(extract_white), KERNEL(mix_whites),
    KERNEL(round_levels),  KERNEL(dither),       KERNEL(scale_bytes),   KERNEL(draw_picture),
    KERNEL(match_packets), KERNEL(note_packets), KERNEL(merge_frame),
    {"sum_bytes", sum_bytes, METH_O, NULL},      {NULL, NULL, 0, NULL}};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_compiled", .m_size = -1,
                                 .m_methods = kernels};

PyMODINIT_FUNC PyInit__compiled(void) {
    for (int name = 0; name < NAME_COUNT; name++)
        if (!(names[name] = PyUnicode_InternFromString(NAME_TEXTS[name]))) return NULL;
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntConstant(module, "SOURCE_CRC", SOURCE_CRC) < 0) Py_CLEAR(module);
    return module;
}
