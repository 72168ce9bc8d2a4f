/* An LD_PRELOAD stand-in for a Pi's devices. Paths that belong to a Pi go to the tree in
 * $STANDIN_ROOT, and each transfer is appended to its device's file as a record.
 *
 * spidev: a write blocks for its wire time, and one over bufsiz fails. DEVICE.fail makes writes
 *         fail, and DEVICE.hang makes them block, for as long as that file exists.
 * leds:   the ws2812-pio write rules, with num_leds read from DEVICE.leds.
 * vcio:   the mailbox calls that hand out DMA memory in the stand-in /dev/mem, and those that
 *         give the core clock in MHz from vcio.least, vcio.greatest and vcio.turbo. */
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/spi/spidev.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
#define MAX_FD 1024

enum kind { PLAIN, SPI, PIO, MAILBOX };
static struct device { enum kind kind; size_t position, limit; char path[512]; } fds[MAX_FD];

/* As in spidev, a device has one speed for all who have it open. */
static uint32_t *speed_of(struct device *spi) {
    static uint32_t speeds[10];
    return &speeds[(strrchr(spi->path, 'v')[1] - '0') % 10];
}

static int starts(const char *text, const char *prefix) { return !strncmp(text, prefix, strlen(prefix)); }

static const char *redirect(const char *path, char *buffer) {
    static const char *const prefixes[] = {"/dev/", "/proc/cpuinfo", "/proc/device-tree/",
        "/proc/sys/kernel/osrelease", "/boot/", "/sys/module/spidev/", "/sys/class/dma",
        "/sys/class/drm", "/run/pixelbridge-clock/"};
    if (!strcmp(path, "/dev/null") || !strcmp(path, "/dev/urandom") || starts(path, "/dev/shm/"))
        return path;
    for (size_t i = 0; i < sizeof prefixes / sizeof *prefixes; i++)
        if (starts(path, prefixes[i])) {
            snprintf(buffer, 512, "%s%s", getenv("STANDIN_ROOT"), path);
            return buffer;
        }
    return path;
}

static struct device *device(int fd) { return fd >= 0 && fd < MAX_FD && fds[fd].kind ? &fds[fd] : NULL; }

static long number_in(const char *path, const char *suffix) {
    char name[600];
    long value = -1;
    snprintf(name, sizeof name, "%s%s", path, suffix);
    FILE *file = fopen(name, "r");
    if (!file) return -1;
    if (fscanf(file, "%ld", &value) != 1) value = 0;
    fclose(file);
    return value;
}

static int exists(const char *path, const char *suffix) {
    char name[600];
    return !faccessat(AT_FDCWD, strcat(strcpy(name, path), suffix), F_OK, 0);
}

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

static void record(int fd, double start, uint32_t speed, const void *data, uint32_t length) {
    struct { double start; uint32_t speed, length; } head = {start, speed, length};
    struct iovec parts[] = {{&head, sizeof head}, {(void *)data, length}};
    if (writev(fd, parts, 2) < 0) abort();
}

static ssize_t fail(int error) { errno = error; return -1; }

static ssize_t spi_transfer(int fd, const void *data, size_t length) {
    struct device *spi = device(fd);
    while (exists(spi->path, ".hang")) usleep(10000);
    if (exists(spi->path, ".fail")) return fail(EIO);
    if (length > spi->limit) return fail(EMSGSIZE);
    double start = now(), end = start + length * 8.0 / *speed_of(spi);
    record(fd, start, *speed_of(spi), data, length);
    struct timespec until = {end, (end - (long)end) * 1e9};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR) {}
    return length;
}

static ssize_t pio_write(int fd, const void *data, size_t length) {
    struct device *pio = device(fd);
    if (length > pio->limit) return fail(EFBIG);
    if (pio->position + length > pio->limit) return fail(ENOSPC);
    pio->position += length;
    record(fd, now(), 0, data, length);
    return length;
}

int open(const char *path, int flags, ...) {
    char buffer[512];
    va_list rest;
    va_start(rest, flags);
    mode_t mode = va_arg(rest, mode_t);
    va_end(rest);
    enum kind kind = starts(path, "/dev/spidev") ? SPI : starts(path, "/dev/leds") ? PIO
        : starts(path, "/dev/vcio") ? MAILBOX : PLAIN;
    const char *target = redirect(path, buffer);
    int fd = REAL(open)(target, kind ? flags | O_APPEND : flags, mode);
    if (kind && fd >= 0 && fd < MAX_FD) {
        fds[fd] = (struct device){.kind = kind};
        strcpy(fds[fd].path, target);
        fds[fd].limit = kind == PIO ? 4 * number_in(target, ".leds")
            : number_in("/sys/module/spidev/parameters/bufsiz", "");
    }
    return fd;
}
int open64(const char *, int, ...) __attribute__((alias("open")));

int close(int fd) {
    if (device(fd)) fds[fd].kind = PLAIN;
    return REAL(close)(fd);
}

FILE *fopen(const char *path, const char *mode) {
    char buffer[512];
    return REAL(fopen)(redirect(path, buffer), mode);
}
FILE *fopen64(const char *, const char *) __attribute__((alias("fopen")));

int access(const char *path, int mode) {
    char buffer[512];
    return REAL(access)(redirect(path, buffer), mode);
}

DIR *opendir(const char *path) {
    char buffer[512];
    return REAL(opendir)(redirect(path, buffer));
}

int mknod(const char *path, mode_t mode, dev_t number) { return fail(EPERM); }

ssize_t write(int fd, const void *data, size_t length) {
    static __typeof__(&write) real;
    if (device(fd)) return (fds[fd].kind == SPI ? spi_transfer : pio_write)(fd, data, length);
    if (!real) real = REAL(write);
    return real(fd, data, length);
}

int ioctl(int fd, unsigned long request, ...) {
    static uint32_t next_address = 0xC1000000;
    va_list rest;
    va_start(rest, request);
    uint32_t *words = va_arg(rest, void *);
    va_end(rest);
    if (!device(fd)) return REAL(ioctl)(fd, request, words);
    if (fds[fd].kind == MAILBOX) {
        if ((uint32_t)request != (uint32_t)_IOWR(100, 0, char *)) return fail(EINVAL);
        /* Tag 0x3000c allocates, and the address serves as the handle that later calls return. */
        if (words[2] == 0x3000c) words[5] = __sync_fetch_and_add(&next_address, 0x100000);
        if (words[2] == 0x30007 || words[2] == 0x30004) {
            long mhz = number_in(fds[fd].path, words[2] == 0x30007 ? ".least" : ".greatest");
            if (words[5] != 4 || mhz < 0) return fail(EINVAL);
            words[6] = mhz * 1000000;
        }
        if (words[2] == 0x30080 && !strcmp((char *)&words[6], "get_config force_turbo"))
            sprintf((char *)&words[6], "force_turbo=%d", exists(fds[fd].path, ".turbo"));
        return 0;
    }
    if (fds[fd].kind != SPI || _IOC_TYPE(request) != SPI_IOC_MAGIC) return fail(ENOTTY);
    switch ((uint32_t)request) {
    case SPI_IOC_WR_MODE: return *(uint8_t *)words == 0 ? 0 : fail(EINVAL);
    case SPI_IOC_WR_BITS_PER_WORD: return *(uint8_t *)words == 8 ? 0 : fail(EINVAL);
    case SPI_IOC_WR_MAX_SPEED_HZ: *speed_of(&fds[fd]) = *words; return 0;
    case SPI_IOC_RD_MODE: case SPI_IOC_RD_BITS_PER_WORD: case SPI_IOC_RD_MAX_SPEED_HZ: return 0;
    case SPI_IOC_MESSAGE(1): {
        struct spi_ioc_transfer *transfer = (void *)words;
        return spi_transfer(fd, (void *)(uintptr_t)transfer->tx_buf, transfer->len);
    }
    default: return fail(ENOTTY);
    }
}
