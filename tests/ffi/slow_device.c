// A library to preload, which gives every device one request that sleeps until a test lets it go.
#define _GNU_SOURCE
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { SLOW = 0x5eed, PAYLOAD = 1 << 20 };

/** The call posts to `entered`, waits for `gate`, fills the payload, and posts again. Both are eventfds. */
struct slow { int entered, gate; char *payload; };

int ioctl(int fd, unsigned long request, struct slow *slow) {
  if (request != SLOW) return syscall(SYS_ioctl, fd, request, slow);
  long count = 1;
  struct stat status;
  if (write(slow->entered, &count, 8) != 8 || read(slow->gate, &count, 8) != 8) return -1;
  memset(slow->payload, 7, PAYLOAD);
  int still_open = fstat(fd, &status) == 0 && S_ISCHR(status.st_mode);
  count = still_open ? 1 : 100;
  if (write(slow->entered, &count, 8) != 8) return -1;
  errno = EPROTO;
  return still_open ? -1 : 0;
}

/** As a sandbox would, but only for a page as small as the library's, so that the runtime still starts. */
int mprotect(void *address, size_t length, int protection) {
  if (!getenv("NO_EXECUTABLE_MEMORY") || !(protection & PROT_EXEC) || length >= 4096) {
    return syscall(SYS_mprotect, address, length, protection);
  }
  errno = EACCES;
  return -1;
}
