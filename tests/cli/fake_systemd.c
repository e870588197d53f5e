// Starts a service as systemd does, with a loopback socket as descriptor 3 and NOTIFY_SOCKET set. Prints what the
// service reports, and its answer to GET /state, and exits as the service does.
// Usage: fake_systemd NOTIFY_PATH COMMAND...
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char **argv) {
  alarm(100);
  setbuf(stdout, NULL);
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t length = sizeof address;
  dup2(socket(AF_INET, SOCK_STREAM, 0), 3);
  if (bind(3, (void *)&address, length) || listen(3, 8) || getsockname(3, (void *)&address, &length)) return 2;
  printf("port %d\n", ntohs(address.sin_port));

  struct sockaddr_un path = {.sun_family = AF_UNIX};
  strncpy(path.sun_path, argv[1], sizeof path.sun_path - 1);
  int notices = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0), status;
  if (bind(notices, (void *)&path, sizeof path) || setenv("NOTIFY_SOCKET", argv[1], 1)) return 2;

  // The request waits in the socket's queue, as the one that activates a service does.
  int client = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  if (connect(client, (void *)&address, length) || dprintf(client, "GET /state HTTP/1.0\r\n\r\n") < 0) return 2;
  if (fork() == 0) return execvp(argv[2], argv + 2);

  char text[4096];
  int count = read(notices, text, sizeof text);
  printf("told %.*s\n", count, text);
  while ((count = read(client, text, sizeof text)) > 0) printf("%.*s", count, text);
  wait(&status);
  return WIFEXITED(status) ? WEXITSTATUS(status) : 1;
}
