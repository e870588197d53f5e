// The ways around the wrappers: ours to the kernel, and those of programs that would miss the shim.
#include "shim.h"
#include <sys/ioctl.h>
#include <sys/mman.h>

long kernel_call(long number, long a, long b, long c, long d, long e, long f) {
#if defined(__x86_64__)
  register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = f;
  __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                   : "rcx", "r11", "memory");
  return number;
#elif defined(__aarch64__)
  register long x8 __asm__("x8") = number, x0 __asm__("x0") = a, x1 __asm__("x1") = b, x2 __asm__("x2") = c;
  register long x3 __asm__("x3") = d, x4 __asm__("x4") = e, x5 __asm__("x5") = f;
  __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5) : "memory");
  return x0;
#else
#error "The bridge runs on x86-64 and arm64"
#endif
}

long with_errno(long result) {
  if (result >= 0 || result < -4095) return result;
  errno = -result;
  return -1;
}

// libv4l2 makes its calls by number.
long syscall(long number, ...) {
  long v[6];
  va_list list;
  va_start(list, number);
  for (int i = 0; i < 6; i++) v[i] = va_arg(list, long);
  va_end(list);
  switch (number) {
#ifdef SYS_open
    case SYS_open: return open((char *)v[0], v[1], v[2]);
#endif
    case SYS_openat: return openat(v[0], (char *)v[1], v[2], v[3]);
    case SYS_ioctl: return ioctl(v[0], v[1], v[2]);
    case SYS_read: return read(v[0], (void *)v[1], v[2]);
    case SYS_write: return write(v[0], (void *)v[1], v[2]);
    case SYS_mmap: return (long)mmap((void *)v[0], v[1], v[2], v[3], v[4], v[5]);
    case SYS_munmap: return munmap((void *)v[0], v[1]);
    case SYS_statx: return statx(v[0], (char *)v[1], v[2], v[3], (void *)v[4]);
    default: return with_errno(kernel_call(number, v[0], v[1], v[2], v[3], v[4], v[5]));
  }
}
