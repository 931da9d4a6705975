"use strict";
// Reads the numbers that an operator types. One that could mean two things is refused.

class Mistyped extends Error {}

const NUMERAL = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i;
const LIKE_THOUSANDS = /^[-+]?[1-9]\d{0,2}[.,]\d{3}$/;
const UNIT_SECONDS = { s: 1, min: 60, h: 3600, d: 86400 };
const LONGEST_SECONDS = 31 * 86400;

/** With a point or a comma before its decimals. `isPossible` says which values could be meant. */
function readNumber(typed, isPossible) {
  const text = typed.trim().replace("−", "-"), value = Number(text.replace(",", "."));
  if (!NUMERAL.test(text) || !Number.isFinite(value)) {
    throw new Mistyped(`“${typed}” is not a number; write it like 40.5 or 40,5.`);
  }
  // The page itself writes a thousand as 1,000, so a comma there is never taken for a point.
  const whole = Number(text.replace(/[.,]/, ""));
  if (LIKE_THOUSANDS.test(text) && (text.includes(",") || isPossible(whole))) {
    throw new Mistyped(`“${typed}” could mean two things; write ${whole} or ${writeNumber(value)}.`);
  }
  return value;
}

/** So that `readNumber` takes it. */
function writeNumber(value) {
  const text = String(Number(value.toPrecision(12)));
  return LIKE_THOUSANDS.test(text) ? `${text}0` : text;
}

/** In words. An end that is null is open. */
function describeRange([least, most]) {
  if (least == null) return most == null ? "" : `${writeNumber(most)} or less`;
  return most == null ? `${writeNumber(least)} or more` : `from ${writeNumber(least)} to ${writeNumber(most)}`;
}

function readPower(typed, range) {
  const [least, most] = [range[0] ?? -Infinity, range[1] ?? Infinity];
  const fits = (value) => Math.abs(value - Math.min(Math.max(value, least), most)) <= 1e-10 * Math.abs(value);
  const power = readNumber(typed, fits);
  if (!fits(power)) throw new Mistyped(`The power has to be ${describeRange(range)}.`);
  return power;
}

/** As the daemon reads it. */
function readDuration(typed) {
  const [, number, unit] = typed.trim().toLowerCase().match(/^([\d.,]+) *(s|min|h|d)$/) ?? [];
  if (!unit) throw new Mistyped(`'${typed}' is not a duration; write it like 15min, 1.5h or 2d.`);
  return `${readNumber(number, (value) => value * UNIT_SECONDS[unit] <= LONGEST_SECONDS)}${unit}`;
}
