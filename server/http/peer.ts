// Tells the user's own programs from a proxy on the same machine, which passes on requests from anyone.

import type { Socket } from "node:net";
import { ownUser, tcpSocketUsers, unixPeerUser } from "../../ffi/sockets.ts";

const ROOT = 0;
const verdicts = new WeakMap<Socket, boolean>();

/** Whether a user id is in the range that distributions give to people, and not to services. */
function isPerson(user: number): boolean {
  return user >= 1000 && user <= 60_513;
}

/** Root and the server's own user are trusted. A server that runs as a service trusts the machine's people too. */
function isTrusted(user: number): boolean {
  return user === ROOT || user === ownUser() || (isPerson(user) && !isPerson(ownUser()));
}

function judge(socket: Socket): boolean {
  const { remotePort, localPort } = socket;
  if (remotePort && localPort) {
    let users = tcpSocketUsers(remotePort, localPort);
    // The table is read in pages, and a row can slip between two of them while connections come and go.
    if (users?.length === 0) users = tcpSocketUsers(remotePort, localPort);
    return users === undefined || (users.length > 0 && users.every(isTrusted));
  }
  const user = unixPeerUser((socket as { _handle?: { fd?: number } })._handle?.fd ?? -1);
  return user !== undefined && isTrusted(user);
}

/** Whether the program at the other end of a loopback or Unix connection runs as a user who may make changes. */
export function isTrustedPeer(socket: Socket): boolean {
  if (!verdicts.has(socket)) verdicts.set(socket, judge(socket));
  return verdicts.get(socket)!;
}
