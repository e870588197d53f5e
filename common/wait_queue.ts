/** Listeners to wake at a change, like the kernel's `wait_queue_head`. Waking allocates nothing. */
export class WaitQueue {
  /** Replaced and never changed, so that listeners may come and go during a wake. */
  #listeners: readonly (() => void)[] = [];

  /** Adds a listener, and returns the function that removes it. */
  add(listener: () => void): () => void {
    this.#listeners = [...this.#listeners, listener];
    return () => {
      this.#listeners = this.#listeners.filter((other) => other !== listener);
    };
  }

  /** `wake_up`: calls each listener at once. */
  wake(): void {
    const listeners = this.#listeners;
    for (let i = 0; i < listeners.length; i++) listeners[i]!();
  }

  /** `wait_event`: resolves once `condition` holds. The condition is tested now, and at each wake. */
  until(condition: () => boolean, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const check = (): void => {
        if (!signal?.aborted && !condition()) return;
        remove();
        signal?.removeEventListener("abort", check);
        if (signal?.aborted) reject(signal.reason);
        else resolve();
      };
      const remove = this.add(check);
      signal?.addEventListener("abort", check);
      check();
    });
  }
}
