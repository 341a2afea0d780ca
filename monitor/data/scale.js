// An axis on which a crash and the calm around it can both be read: even near zero, and logarithmic further out.
// Plotly has none, so the values are moved and the axis is given its own marks. The reports and the dashboard share it.

const SPIKE = 5; // times the usual limit; up to that an even axis serves
const MOST_MARKS = 9;

function written(value, isShare, digits) {
  const size = isShare ? 100 * value : value;
  const rounding = Math.abs(size) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  const notation = Math.abs(size) >= 1e12 ? { notation: "scientific" } : {};
  return size.toLocaleString("en", { ...rounding, ...notation }) + (isShare ? "%" : "");
}

// Round numbers above zero, far enough apart on the axis.
function marks(knee, largest, spacing) {
  const found = [];
  for (let power = Math.floor(Math.log10(knee)) - 1; 10 ** power <= largest; power++) {
    for (const mark of [1, 2, 5].map((digit) => digit * 10 ** power)) {
      const distance = Math.asinh(mark / knee) - Math.asinh((found.at(-1) ?? 0) / knee);
      if (mark <= 1.05 * largest && distance >= spacing) found.push(mark);
    }
  }
  return found;
}

// Changes the traces and their axis in place, and says whether it had to. `usual` is a typical limit.
export function fitSpikes(traces, axis, usual, isShare) {
  let least = 0;
  let most = 0;
  for (const trace of traces) {
    for (const value of trace.y) {
      least = Math.min(least, value);
      most = Math.max(most, value);
    }
  }
  if (isShare) Object.assign(axis, { tickformat: "~%", hoverformat: ".2%" });
  if (!(usual > 0 && Math.max(most, -least) > SPIKE * usual)) return false;

  const knee = usual / 2;
  const place = (value) => (value === null ? null : Math.asinh(value / knee));
  for (const trace of traces) {
    trace.customdata = trace.y;
    trace.hovertemplate = `%{x}<br>%{customdata:${isShare ? ".2%" : ",.5~r"}}`;
    trace.y = trace.y.map(place);
  }
  const spacing = (place(most) - place(least)) / MOST_MARKS / 1.4;
  const values = [...marks(knee, -least, spacing).map((mark) => -mark), 0, ...marks(knee, most, spacing)];
  Object.assign(axis, { tickvals: values.map(place), ticktext: values.map((value) => written(value, isShare, 3)) });
  axis.title.text += " (compressed scale)";
  return true;
}
