// What a C program does with libyuv and libturbojpeg. Each function returns a negative number on failure.

#include <libyuv.h>
#include <stdlib.h>
#include <turbojpeg.h>

// libyuv has no direct route from YUYV to RGBA. Going in bands keeps the second pass in the cache.
int yuyv_to_rgba(const uint8_t *yuyv, uint8_t *rgba, int width, int height) {
  int failed = 0;
  for (int top = 0; top < height; top += 8) {
    int rows = height - top < 8 ? height - top : 8;
    uint8_t *band = rgba + top * width * 4;
    failed |= YUY2ToARGB(yuyv + top * width * 2, width * 2, band, width * 4, width, rows);
    failed |= ARGBToABGR(band, width * 4, band, width * 4, width, rows);
  }
  return failed;
}

int nv12_to_rgba(const uint8_t *nv12, uint8_t *rgba, int width, int height) {
  return NV12ToABGR(nv12, width, nv12 + width * height, width, rgba, width * 4, width, height);
}

// Returns the file's length. Neither library can expand limited range, so the source must be full range.
int yuyv_to_jpeg(const uint8_t *yuyv, uint8_t *jpeg, int width, int height) {
  static tjhandle handle;
  static uint8_t *y;
  if (!handle) handle = tjInitCompress(), y = malloc(width * height * 3 / 2);
  uint8_t *u = y + width * height, *v = u + width * height / 4;
  unsigned long length = tjBufSize(width, height, TJSAMP_420);
  if (YUY2ToI420(yuyv, width * 2, y, width, u, width / 2, v, width / 2, width, height) < 0) return -1;
  if (tjCompressFromYUV(handle, y, width, 1, height, TJSAMP_420, &jpeg, &length, 80, TJFLAG_NOREALLOC) < 0) return -1;
  return length;
}

int jpeg_to_rgba(const uint8_t *jpeg, int length, uint8_t *rgba, int width, int height) {
  static tjhandle handle;
  if (!handle) handle = tjInitDecompress();
  return tjDecompress2(handle, jpeg, length, rgba, width, width * 4, height, TJPF_RGBA, 0);
}
