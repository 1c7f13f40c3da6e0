// Shows a message's fields, which come in the notation of Rust's `Debug`.

/** Reads the notation into a tree: a value is a `name`, and perhaps `items`, which may have a `key`. */
function parseFields(text) {
  const tokens = text.match(/"(?:\\.|[^"\\])*"|[{}()[\],:]|[^\s{}()[\],:"]+/g) ?? [];
  let at = 0;
  const value = () => {
    const node = { name: /^[{([]$/.test(tokens[at]) ? "" : tokens[at++] };
    if (!/^[{([]$/.test(tokens[at])) return node;
    node.list = tokens[at++] === "[";
    node.items = [];
    while (at < tokens.length && !/^[})\]]$/.test(tokens[at])) {
      const key = tokens[at + 1] === ":" ? tokens[(at += 2) - 2] : undefined;
      node.items.push({ ...value(), key });
      if (tokens[at] === ",") at++;
    }
    at++;
    return node;
  };
  return value();
}

/** "VgcsUplinkGrant" as "Vgcs Uplink Grant", and "NORMAL_EVENT" as "NORMAL EVENT". */
const spaced = (name) => name.replace(/(?<=[a-z])(?=[A-Z0-9])|(?<=[0-9])(?=[A-Z])|_/g, " ");

/** A message's name as the standards write it. */
function messageName(name) {
  return spaced(name).toUpperCase().replace(/^NOTIFICATION (?=NCH|FACCH)/, "NOTIFICATION/");
}

const hexPairs = (hex) => hex.replace(/..(?!$)/g, "$& ");

function fieldValue({ key, name, items, list }) {
  if (!items) return name;
  if (items.some((item) => item.key)) {
    const present = items.filter((item) => item.name !== "None" || item.items);
    return el("dl", present.map((item) => [el("dt", item.key?.replaceAll("_", " ")), el("dd", fieldValue(item))]));
  }
  if (list && items.length && items.every((item) => /^\d+$/.test(item.name) && item.name < 256)) {
    return items.map((item) => Number(item.name).toString(16).padStart(2, "0")).join(" ");
  }
  if (/^Tmsi$/i.test(name || key) && /^\d+$/.test(items[0]?.name)) {
    return `TMSI 0x${Number(items[0].name).toString(16).padStart(8, "0")}`;
  }
  const values = items.map(fieldValue);
  const joined = values.map((value, n) => [typeof value === "string" && typeof values[n - 1] === "string" && ", ", value]);
  // A code with a name is written in capitals, and the name of a lone value is only that of its type.
  if (/^[A-Z][A-Z_0-9]+$/.test(name)) return [`${spaced(name).toLowerCase()} (`, joined, ")"];
  if (/^(Imsi|Imei|Imeisv)$/.test(name) && !items[0].items) return [`${name.toUpperCase()} `, joined];
  if (values.length > 1) return [name && `${spaced(name)}: `, joined];
  return values[0] ?? "none";
}

/** A message's fields, and those of the message inside it. */
function fieldsOf({ protocol, name, fields, inner }) {
  const value = fieldValue(parseFields(fields));
  return [
    el("h3", `${protocol} ${messageName(name)}`),
    value === name || value === "none" ? faint("No fields") : el("div", value),
    inner && fieldsOf(inner),
  ];
}
