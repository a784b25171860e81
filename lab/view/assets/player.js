// The time slider of a finished run.

const LONGEST_SHOWING = 60; // seconds; a longer run plays faster
const PLAYER_TICK = 0.1;

class Player {
  // `onTime` hears of each time, with the moment that held then.
  constructor(onTime) {
    Object.assign(this, { onTime, slider: byId("time"), button: byId("play") });
    this.slider.addEventListener("input", () => this.go(Number(this.slider.value)));
    this.slider.addEventListener("keydown", (event) => this.stepByKey(event));
    this.button.addEventListener("click", () => (this.timer ? this.pause() : this.play()));
  }

  load(moments) {
    this.moments = moments;
    this.slider.max = this.end = moments.at(-1).time;
    this.go(this.time ?? this.end);
  }

  go(time) {
    this.slider.value = this.time = Math.min(Math.max(time, 0), this.end);
    byId("clock").textContent = this.slider.ariaValueText = `${this.time.toFixed(3)} s`;
    // A browser rounds the slider's value.
    this.onTime(this.time, this.moments.findLast((moment) => moment.time <= this.time + 1e-9) ?? this.moments[0]);
  }

  // The arrows go from one change of a link or a router to the next.
  stepByKey(event) {
    const direction = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
    if (!direction) return;
    event.preventDefault();
    const look = ({ asleep, failed, stopped, absent, interval }) => JSON.stringify([asleep, failed, stopped, absent, interval]);
    const changes = this.moments.filter((moment, index) => !index || look(moment) !== look(this.moments[index - 1]));
    const next = direction > 0 ? changes.find(({ time }) => time > this.time) : changes.findLast(({ time }) => time < this.time);
    this.go(next?.time ?? (direction > 0 ? this.end : 0));
  }

  play() {
    if (this.time >= this.end) this.go(0);
    const step = PLAYER_TICK * Math.max(1, this.end / LONGEST_SHOWING);
    this.timer = setInterval(() => (this.time < this.end ? this.go(this.time + step) : this.pause()), 1000 * PLAYER_TICK);
    this.button.textContent = "Pause";
  }

  pause() {
    this.timer = clearInterval(this.timer);
    this.button.textContent = "Play";
  }
}
