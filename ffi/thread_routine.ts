// The only machine code in the package. A thread cannot enter JavaScript, and the runtimes' own threads either lose
// errno (Deno's) or cost a whole Worker (Bun's). So a plain thread runs this, which walks a linked list of C calls:
//
//   void routine(struct call *call) {
//     for (; call->next; call = call->next) {
//       call->result = call->function(call->arguments[0], ..., call->arguments[5]);
//       call->error = *call->errno_location();
//     }
//     call->function(call->arguments[0], ...);  // A jump, so this last call may free the list.
//   }

/** The layout of `struct call`. `RESULT` and `ERROR` are 32 bits wide, and the others 64. */
export const CALL = { FUNCTION: 0, ARGUMENTS: 8, NEXT: 56, RESULT: 64, ERROR: 68, ERRNO_LOCATION: 72, SIZE: 80 };

/** For each processor, the bytes of each instruction and its source. A test assembles the one to check the other. */
export const ROUTINES: Readonly<Record<string, readonly (readonly [hex: string, source: string])[]>> = {
  x64: [
    ["f30f1efa", "endbr64"],
    ["53", "push rbx"],
    ["4889fb", "mov rbx, rdi"],
    ["488b7b08", "next: mov rdi, [rbx + 8]"],
    ["488b7310", "mov rsi, [rbx + 16]"],
    ["488b5318", "mov rdx, [rbx + 24]"],
    ["488b4b20", "mov rcx, [rbx + 32]"],
    ["4c8b4328", "mov r8, [rbx + 40]"],
    ["4c8b4b30", "mov r9, [rbx + 48]"],
    ["31c0", "xor eax, eax"], // A variadic function is told that it gets no floats.
    ["48837b3800", "cmp qword ptr [rbx + 56], 0"],
    ["7413", "je last"],
    ["ff13", "call [rbx]"],
    ["894340", "mov [rbx + 64], eax"],
    ["ff5348", "call [rbx + 72]"],
    ["8b00", "mov eax, [rax]"],
    ["894344", "mov [rbx + 68], eax"],
    ["488b5b38", "mov rbx, [rbx + 56]"],
    ["ebcc", "jmp next"],
    ["4c8b1b", "last: mov r11, [rbx]"],
    ["5b", "pop rbx"],
    ["41ffe3", "jmp r11"],
  ],
  arm64: [
    ["5f2403d5", "hint #34"], // bti c
    ["fd7bbea9", "stp x29, x30, [sp, #-32]!"],
    ["fd030091", "mov x29, sp"],
    ["f30b00f9", "str x19, [sp, #16]"],
    ["f30300aa", "mov x19, x0"],
    ["700240a9", "next: ldp x16, x0, [x19]"],
    ["610a41a9", "ldp x1, x2, [x19, #16]"],
    ["631242a9", "ldp x3, x4, [x19, #32]"],
    ["652643a9", "ldp x5, x9, [x19, #48]"],
    ["290100b4", "cbz x9, last"],
    ["00023fd6", "blr x16"],
    ["604200b9", "str w0, [x19, #64]"],
    ["702640f9", "ldr x16, [x19, #72]"],
    ["00023fd6", "blr x16"],
    ["000040b9", "ldr w0, [x0]"],
    ["604600b9", "str w0, [x19, #68]"],
    ["731e40f9", "ldr x19, [x19, #56]"],
    ["f4ffff17", "b next"],
    ["f30b40f9", "last: ldr x19, [sp, #16]"],
    ["fd7bc2a8", "ldp x29, x30, [sp], #32"],
    ["00021fd6", "br x16"],
  ],
};
