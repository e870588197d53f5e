// The names of the ABI's numbers.

/** The names in `table` whose bits are set in `bits`. */
export function flagNames<Name extends string>(bits: number, table: Readonly<Record<Name, number>>): Name[] {
  return (Object.keys(table) as Name[]).filter((name) => bits & table[name]);
}

/** The first constant in a module that has this value and starts with `prefix`, named without that. */
export function constantName(module: object, prefix: RegExp, value: number): string | undefined {
  return Object.entries(module).find(([name, other]) => other === value && prefix.test(name))?.[0].replace(prefix, "");
}
