/* An LD_PRELOAD stand-in for a display device with HDMI and DPI, to go ahead of shim.c. It uses the
 * kernel's own structures, paces flips by the mode, and appends what is scanned to CARD.log.
 *
 * While CARD.taken exists another program is master, CARD.stuck makes flips fail, CARD.eager
 * reports them at once, and CARD.mute never reports them. CARD.percent scales the scan's time.
 *
 * CARD.quiet is for benchmarks, which must not count this file's own work. From the next change of
 * mode, it leaves pictures out of the log, and no flip looks for the files above.
 *
 * CARD.board holds 3, 4 or 5. It chooses whose rules apply: vc4's (vc4_crtc.c), or on a Pi 5 RP1's
 * (rp1_dpi.c, rp1_dpi_hw.c). They were read from that source, and not measured. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <libdrm/drm.h>
#include <libdrm/drm_mode.h>
#include <math.h>
#include <poll.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
#define SLOT (16 << 20)
enum { HDMI = 31, DPI = 32, HDMI_CRTC = 41, DPI_CRTC = 42, MOST = 8 };
enum { MODESET, FLIP, CLOSE, TORN };

static struct card {
    int fd, quiet, probed, buffers, unarmed;
    uint32_t pitch[MOST], front, pending;
    struct drm_mode_modeinfo mode;
    double began, period, due;
    uint8_t *shown, *coming;
} card = {.fd = -1};
static char path[512];

static int fail(int error) { errno = error; return -1; }

static FILE *beside(const char *suffix, const char *mode) {
    char name[600];
    return fopen(strcat(strcpy(name, path), suffix), mode);
}

static int number(const char *suffix) {
    FILE *file = beside(suffix, "r");
    int value = !!file;
    if (file && fscanf(file, "%d", &value) != 1) value = 1;
    if (file) fclose(file);
    return value;
}

static int fault(const char *suffix) { return !card.quiet && number(suffix); }

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

static int is_rp1(void) { return number(".board") == 5; }

/* vc4 runs the porches and the sync one after another. On RP1 the sync is a part of the back porch,
 * which is left out unless the mode has clocks after the sync. */
static uint32_t line_clocks(const struct drm_mode_modeinfo *m) {
    return is_rp1() && m->htotal == m->hsync_end ? m->hsync_start : m->htotal;
}

static int is_valid(const struct drm_mode_modeinfo *m) {
    int longest = is_rp1() ? 4096 : number(".board") == 4 ? 7680 : 2048;
    if (m->hdisplay > longest || m->vdisplay > longest || m->hsync_start < m->hdisplay
        || m->hsync_end < m->hsync_start || m->htotal < m->hsync_end || m->vtotal < m->vsync_end)
        return 0;
    /* vc4 signals a flip from the vertical front porch. Both are held to having one. */
    return m->vsync_start > m->vdisplay && (!is_rp1() || (m->clock >= 1000 && m->clock <= 200000));
}

/* RP1's driver gives two scans 100 ms to end, and then stops the clock. A port that it left busy is
 * not armed at the next start, but can drain then. This takes the worst case, two whole scans. It
 * settles the outcome at the start, since a killed process stops the port too. */
static void start_rp1(void) {
    card.unarmed = number(".busy");
    FILE *busy = beside(".busy", "w");
    fprintf(busy, "%d", !card.unarmed && 2 * card.period > 0.1);
    fclose(busy);
}

static size_t size(void) { return 4 * card.mode.hdisplay * card.mode.vdisplay; }

static uint8_t *scan(uint32_t fb) {
    size_t row = 4 * card.mode.hdisplay;
    if (card.quiet) return NULL;
    uint8_t *picture = malloc(size());
    for (int y = 0; y < card.mode.vdisplay; y++)
        if (pread(card.fd, picture + y * row, row, fb * SLOT + y * card.pitch[fb]) < 0) abort();
    /* As in the real drivers, a connector that was never probed gets 18 bits. */
    for (size_t at = 2; !card.probed && at < size(); at += 4) picture[at] &= 3;
    return picture;
}

static void record(uint32_t kind, double at, const uint8_t *picture) {
    int lit = picture && (picture[0] || memcmp(picture, picture + 1, size() - 1));
    struct drm_mode_modeinfo *m = &card.mode;
    uint32_t words[] = {kind, m->clock, m->hdisplay, line_clocks(m), m->vdisplay, m->vtotal,
        lit * size()};
    static FILE *kept;
    FILE *log = kept ?: beside(".log", "a");
    fwrite(&at, sizeof at, 1, log);
    fwrite(words, sizeof words, 1, log);
    if (lit) fwrite(picture, size(), 1, log);
    kept = card.quiet && kind != CLOSE ? log : NULL;
    kept ? fflush(log) : fclose(log);
}

static void check_untouched(uint32_t fb, uint8_t *was) {
    uint8_t *is = was ? scan(fb) : NULL;
    if (is && memcmp(is, was, size())) record(TORN, now(), NULL);
    free(is);
}

int open(const char *name, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int fd = REAL(open)(name, flags, va_arg(rest, mode_t));
    va_end(rest);
    if (fd >= 0 && card.fd < 0 && !strncmp(name, "/dev/dri/", 9)) {
        snprintf(path, sizeof path, "%s%s", getenv("STANDIN_ROOT"), name);
        card = (struct card){.fd = fd};
    }
    return fd;
}
int open64(const char *, int, ...) __attribute__((alias("open")));

int close(int fd) {
    if (fd == card.fd && fd >= 0) {
        record(CLOSE, now(), NULL);
        free(card.shown);
        card.fd = -1;
    }
    return REAL(close)(fd);
}

ssize_t read(int fd, void *data, size_t length) {
    static __typeof__(&read) real;
    if (!real) real = REAL(read);
    if (fd != card.fd) return real(fd, data, length);
    struct timespec until = {card.due, (card.due - (long)card.due) * 1e9};
    struct drm_event_vblank event = {.base = {DRM_EVENT_FLIP_COMPLETE, sizeof event},
        .tv_sec = until.tv_sec, .tv_usec = until.tv_nsec / 1000};
    if (!card.pending || length < sizeof event) return fail(EAGAIN);
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR) {}
    check_untouched(card.front, card.shown);
    check_untouched(card.pending, card.coming);
    free(card.shown);
    card.front = card.pending, card.shown = card.coming, card.pending = 0;
    memcpy(data, &event, sizeof event);
    return sizeof event;
}

int poll(struct pollfd *fds, nfds_t count, int timeout) {
    static __typeof__(&poll) real;
    if (!real) real = REAL(poll);
    int silent = count == 1 && card.fd >= 0 && fds->fd == card.fd && (card.unarmed || fault(".mute"));
    return real(fds, silent ? 0 : count, timeout);
}

static void list(uint64_t place, uint32_t *count, uint32_t first, uint32_t many) {
    for (uint32_t i = 0; i < many && i < *count; i++) ((uint32_t *)(uintptr_t)place)[i] = first + i;
    *count = many;
}

int ioctl(int fd, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    /* The firmware's mailbox shares the display's type letter. */
    if (_IOC_TYPE(request) != DRM_IOCTL_BASE || (uint32_t)request == (uint32_t)_IOWR(100, 0, char *))
        return REAL(ioctl)(fd, request, argument);
    if (fd != card.fd || fault(".taken")) return fail(EACCES);
    switch ((uint32_t)request) {
    case DRM_IOCTL_AUTH_MAGIC: return fail(EINVAL);
    case DRM_IOCTL_MODE_GETRESOURCES: {
        struct drm_mode_card_res *it = argument;
        list(it->crtc_id_ptr, &it->count_crtcs, HDMI_CRTC, 2);
        list(it->connector_id_ptr, &it->count_connectors, HDMI, 2);
        return 0;
    }
    case DRM_IOCTL_MODE_GETCONNECTOR: {
        struct drm_mode_get_connector *it = argument;
        card.probed |= it->connector_id == DPI && !it->count_modes;
        it->connector_type = it->connector_id == DPI ? DRM_MODE_CONNECTOR_DPI : DRM_MODE_CONNECTOR_HDMIA;
        it->connection = it->count_modes = 1;
        list(it->encoders_ptr, &it->count_encoders, it->connector_id + 20, 1);
        return 0;
    }
    case DRM_IOCTL_MODE_GETENCODER: {
        struct drm_mode_get_encoder *it = argument;
        it->possible_crtcs = it->encoder_id == DPI + 20 ? 2 : 1;
        return 0;
    }
    case DRM_IOCTL_MODE_CREATE_DUMB: {
        struct drm_mode_create_dumb *it = argument;
        if (it->bpp != 32 || card.buffers + 1 == MOST) return fail(EINVAL);
        it->handle = ++card.buffers, it->pitch = 4 * it->width + 256, it->size = it->pitch * it->height;
        return ftruncate(fd, MOST * SLOT);
    }
    case DRM_IOCTL_MODE_ADDFB: {
        struct drm_mode_fb_cmd *it = argument;
        card.pitch[it->fb_id = it->handle] = it->pitch;
        return it->bpp == 32 && it->depth == 24 ? 0 : fail(EINVAL);
    }
    case DRM_IOCTL_MODE_MAP_DUMB: {
        struct drm_mode_map_dumb *it = argument;
        it->offset = it->handle * SLOT;
        return 0;
    }
    case DRM_IOCTL_MODE_SETCRTC: {
        struct drm_mode_crtc *it = argument;
        struct drm_mode_modeinfo *m = &it->mode;
        if (it->crtc_id != DPI_CRTC || *(uint32_t *)(uintptr_t)it->set_connectors_ptr != DPI
            || !it->mode_valid || !is_valid(m))
            return fail(EINVAL);
        card.mode = *m, card.began = now(), card.front = it->fb_id;
        card.period = line_clocks(m) * m->vtotal / (m->clock * 1e3) * (number(".percent") ?: 100) / 100;
        if (is_rp1()) start_rp1();
        card.quiet = number(".quiet");
        record(MODESET, card.began, card.shown = scan(it->fb_id));
        return 0;
    }
    case DRM_IOCTL_MODE_PAGE_FLIP: {
        struct drm_mode_crtc_page_flip *it = argument;
        if (card.pending || fault(".stuck")) return fail(EBUSY);
        if (it->flags != DRM_MODE_PAGE_FLIP_EVENT || it->crtc_id != DPI_CRTC) return fail(EINVAL);
        card.due = card.began + ceil((now() - card.began) / card.period) * card.period;
        if (fault(".eager")) card.due -= card.period;
        record(FLIP, card.due, card.coming = scan(card.pending = it->fb_id));
        return 0;
    }
    default: return fail(ENOTTY);
    }
}
