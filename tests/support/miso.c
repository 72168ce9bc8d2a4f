/* An LD_PRELOAD stand-in for spidev's receiving side, loaded ahead of shim.c. Each message that
 * reads goes to the abstract socket $STANDIN_MISO, which answers with its length in seconds, an
 * errno and the bytes read.
 *
 * CLOCK_MONOTONIC_RAW advances by those lengths alone, so a busy machine cannot upset timings.
 * $STANDIN_WRITE_DELAY_US lengthens each plain write to SPI0. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <linux/spi/spidev.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#define NEXT(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
#define DMA_ALIGNMENT 128

static double raw_seconds = 1000;

int clock_gettime(clockid_t clock, struct timespec *now) {
    static __typeof__(&clock_gettime) next;
    if (!next) next = NEXT(clock_gettime);
    if (clock != CLOCK_MONOTONIC_RAW) return next(clock, now);
    *now = (struct timespec){raw_seconds, (raw_seconds - (long)raw_seconds) * 1e9};
    return 0;
}

static int refuse(int error) { errno = error; return -1; }

static int is_spi0(int fd) {
    char link[64], path[600] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return readlink(link, path, sizeof path - 1) > 0 && strstr(path, "/dev/spidev0.");
}

ssize_t write(int fd, const void *data, size_t length) {
    const char *delay = getenv("STANDIN_WRITE_DELAY_US");
    if (delay && is_spi0(fd)) usleep(atoi(delay));
    return NEXT(write)(fd, data, length);
}

static unsigned bufsiz(void) {
    unsigned size = 4096;
    FILE *file = fopen("/sys/module/spidev/parameters/bufsiz", "r");
    if (file && fscanf(file, "%u", &size) != 1) abort();
    if (file) fclose(file);
    return size;
}

static void move(int peer, uintptr_t data, size_t length, int sending) {
    while (length) {
        ssize_t done = sending ? send(peer, (void *)data, length, 0) : recv(peer, (void *)data, length, 0);
        if (done < 0 && errno == EINTR) continue;
        if (done <= 0) abort();
        data += done, length -= done;
    }
}

int ioctl(int fd, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    struct spi_ioc_transfer *transfer = va_arg(rest, void *);
    va_end(rest);
    if ((uint32_t)request != SPI_IOC_MESSAGE(1) || !transfer->rx_buf)
        return NEXT(ioctl)(fd, request, transfer);
    if (!is_spi0(fd)) return refuse(ENOTTY);
    if ((transfer->len + DMA_ALIGNMENT - 1) / DMA_ALIGNMENT * DMA_ALIGNMENT > bufsiz()) return refuse(EMSGSIZE);
    if (!transfer->tx_buf || transfer->bits_per_word != 8 || transfer->delay_usecs || transfer->cs_change)
        return refuse(EINVAL);
    struct sockaddr_un address = {AF_UNIX};
    const char *name = getenv("STANDIN_MISO");
    strcpy(address.sun_path + 1, name);
    int peer = socket(AF_UNIX, SOCK_STREAM, 0);
    if (connect(peer, (void *)&address, offsetof(struct sockaddr_un, sun_path) + 1 + strlen(name))) abort();
    uint32_t question[] = {transfer->speed_hz, transfer->len};
    struct { double seconds; int64_t error; } answer;
    move(peer, (uintptr_t)question, sizeof question, 1);
    move(peer, transfer->tx_buf, transfer->len, 1);
    move(peer, (uintptr_t)&answer, sizeof answer, 0);
    move(peer, transfer->rx_buf, transfer->len, 0);
    close(peer);
    raw_seconds += answer.seconds;
    return answer.error ? refuse(answer.error) : (int)transfer->len;
}
