// Reads a stream from loopback no faster than a slow link would, and copies it to standard output.
// Usage: slow_link PORT ROUTE BYTES_PER_SECOND SECONDS
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

int main(int argc, char **argv) {
  if (argc != 5) return 2;
  double rate = atof(argv[3]), seconds = atof(argv[4]);
  alarm(seconds + 30);
  // Ethernet's segments, and a receive buffer of 32 kB (the kernel doubles it) that stands for the link's own queue.
  int viewer = socket(AF_INET, SOCK_STREAM, 0);
  setsockopt(viewer, IPPROTO_TCP, TCP_MAXSEG, &(int){1448}, sizeof(int));
  setsockopt(viewer, SOL_SOCKET, SO_RCVBUF, &(int){16384}, sizeof(int));
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(atoi(argv[1])), .sin_addr = {htonl(INADDR_LOOPBACK)}};
  if (connect(viewer, (void *)&address, sizeof address)) return perror("connect"), 1;
  dprintf(viewer, "GET %s HTTP/1.1\r\nHost: localhost\r\n\r\n", argv[2]);

  char chunk[1448];
  for (double due = now(), end = due + seconds; now() < end;) {
    long count = read(viewer, chunk, sizeof chunk);
    if (count <= 0) return perror("the stream ended"), 1;
    // An idle link saves up nothing.
    if (due < now() - 0.01) due = now() - 0.01;
    double wait = (due += count / rate) - now();
    if (wait > 0) usleep(wait * 1e6);
    if (write(1, chunk, count) != count) return 1;
  }
}
