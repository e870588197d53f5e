export const MARKUP = `
<header>
  <span class="lens" aria-hidden="true"></span>
  <div class="title"><h1 id="card">Camera</h1><p id="device"></p></div>
  <nav id="cameras" aria-label="Cameras"></nav>
  <span id="badge" role="status">Connecting</span>
</header>
<main>
  <div class="column">
    <section id="stage">
      <img id="picture" alt="The camera's live picture">
      <video id="video" aria-label="The camera's live video" muted playsinline disableremoteplayback hidden></video>
      <noscript><img src="stream" alt="The camera's live picture"></noscript>
      <p id="problem" hidden></p>
    </section>
    <div class="tools">
      <a id="save" href="snapshot" download="snapshot.jpg">Save picture</a>
      <button id="enlarge" type="button">Full screen</button>
      <button id="codec" type="button">Use H.264</button>
    </div>
    <section class="card">
      <dl>
        <div><dt class="rate">Frames/s</dt><dd id="fps">-</dd></div>
        <div><dt class="drops">Dropped</dt><dd id="dropped">-</dd></div>
        <div><dt>Viewers</dt><dd id="viewers">-</dd></div>
        <div><dt>Mbit/s sent</dt><dd id="traffic">-</dd></div>
        <div><dt>Encoder</dt><dd id="encoder">-</dd></div>
      </dl>
      <div class="plot">
        <svg viewBox="0 0 600 100" preserveAspectRatio="none" role="img" aria-label="Frames and drops per second">
          <path class="grid" d="M0 1H600M0 50H600M0 99H600"/>
          <path id="area"/><path id="bars"/><path id="line"/>
        </svg>
        <span id="ceiling"></span><span id="span"></span>
      </div>
    </section>
  </div>
  <aside class="column">
    <p id="locked" class="card" hidden></p>
    <fieldset id="formats" class="card" disabled>
      <h2>Picture</h2>
      <label class="wide">Format<select id="format"></select></label>
      <label>Size<select id="size"></select></label>
      <label>Rate<select id="rate"></select></label>
    </fieldset>
    <fieldset id="controls" class="card" hidden></fieldset>
    <footer>
      <a href="stream">stream</a><a href="stream.mp4">stream.mp4</a><a href="snapshot">snapshot</a><a href="state">state</a>
      <a href="controls">controls</a><a href="metrics">metrics</a>
    </footer>
  </aside>
</main>
<p id="notice" role="alert" hidden></p>`;
