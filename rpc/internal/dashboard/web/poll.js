// Repeats a task while the page is in view.

const untilVisible = () => new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));

// poll never overlaps two runs, so a slow node gets fewer requests and not more. pause gives milliseconds.
export async function poll(task, pause) {
  for (;;) {
    while (document.hidden) await untilVisible();
    try {
      await task();
    } catch (error) {
      reportError(error); // a fault in one answer must not freeze the page
    }
    await new Promise((resolve) => setTimeout(resolve, pause()));
  }
}
