/** The links that a member of a `List` carries. With one pair of links, it is in at most one list at a time. */
export interface ListMember<Member> {
  previous: Member | undefined;
  next: Member | undefined;
}

/** A doubly linked list, like the kernel's `list_head`. Its members hold the links, so no operation allocates. */
export class List<Member extends ListMember<Member>> {
  first: Member | undefined = undefined;
  last: Member | undefined = undefined;
  size = 0;

  /** Adds a member that is in no list. */
  append(member: Member): void {
    const { last } = this;
    member.previous = last;
    member.next = undefined;
    if (last === undefined) this.first = member;
    else last.next = member;
    this.last = member;
    this.size++;
  }

  /** Removes a member that is in this list. */
  remove({ previous, next }: Member): void {
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.last = previous;
    else next.previous = previous;
    this.size--;
  }

  /** A copy, for loops that move members. */
  toArray(): Member[] {
    const members = [];
    for (let member = this.first; member !== undefined; member = member.next) members.push(member);
    return members;
  }
}
