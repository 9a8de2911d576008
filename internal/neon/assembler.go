package main

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
)

const vectorBytes = 16

// A register is a vector of two float64.
type register uint32

func (r register) String() string { return fmt.Sprintf("V%d.D2", r) }

// An assembler writes Go assembly. It exists because avo knows only amd64.
type assembler struct {
	bytes.Buffer
	used register
}

func (a *assembler) emit(format string, args ...any) { fmt.Fprintf(a, "\t"+format+"\n", args...) }

// function writes a function whose arguments take size bytes. Those in words go to R0, R1 and so on.
func (a *assembler) function(name string, size int, words []string, body func()) {
	fmt.Fprintf(a, "\nTEXT ·%s(SB), NOSPLIT, $0-%d\n", name, size)
	for i, word := range words {
		a.emit("MOVD %s(FP), R%d", word, i)
	}
	a.scope(body)
	a.emit("RET")
}

// repeat runs body as many times as the general register count says, which may be zero.
func (a *assembler) repeat(label, count string, body func()) {
	a.emit("CBZ %s, %s_done", count, label)
	fmt.Fprintf(a, "%s:\n", label)
	a.scope(body)
	a.emit("SUB $1, %s", count)
	a.emit("CBNZ %s, %s", count, label)
	fmt.Fprintf(a, "%s_done:\n", label)
}

// take returns n free registers with consecutive numbers, as loads and stores need them.
func (a *assembler) take(n int) []register {
	taken := make([]register, n)
	for i := range taken {
		taken[i] = a.used
		a.used++
	}
	if a.used > 32 {
		panic("out of registers")
	}
	return taken
}

// scope frees the registers that body takes.
func (a *assembler) scope(body func()) {
	before := a.used
	body()
	a.used = before
}

func list(v []register) string { return strings.ReplaceAll(fmt.Sprint(v), " ", ", ") }

// load and store advance their pointer.
func (a *assembler) load(pointer string, v []register) []register {
	for part := range slices.Chunk(v, 4) {
		a.emit("VLD1.P %d(%s), %s", len(part)*vectorBytes, pointer, list(part))
	}
	return v
}

func (a *assembler) store(v []register, pointer string) {
	for part := range slices.Chunk(v, 4) {
		a.emit("VST1.P %s, %d(%s)", list(part), len(part)*vectorBytes, pointer)
	}
}

// broadcast fills each of up to four registers with one number, and advances the pointer.
func (a *assembler) broadcast(pointer string, v []register) []register {
	a.emit("VLD%dR.P %d(%s), %s", len(v), len(v)*8, pointer, list(v))
	return v
}

func (a *assembler) zeros(n int) []register {
	v := a.take(n)
	for _, r := range v {
		a.emit("VEOR V%[1]d.B16, V%[1]d.B16, V%[1]d.B16", r)
	}
	return v
}

func (a *assembler) move(dst, x register)    { a.emit("VMOV V%d.B16, V%d.B16", x, dst) }
func (a *assembler) and(dst, x register)     { a.emit("VAND V%d.B16, V%[2]d.B16, V%[2]d.B16", x, dst) }
func (a *assembler) fmla(dst, x, y register) { a.emit("VFMLA %v, %v, %v", y, x, dst) }
func (a *assembler) fmls(dst, x, y register) { a.emit("VFMLS %v, %v, %v", y, x, dst) }

// An opcode is an instruction on vectors of float64 that Go's assembler has no name for.
type opcode struct {
	name string
	bits uint32
}

var (
	fadd  = opcode{"fadd", 0x4e60d400}
	fsub  = opcode{"fsub", 0x4ee0d400}
	fmul  = opcode{"fmul", 0x6e60dc00}
	fmin  = opcode{"fmin", 0x4ee0f400}
	fcmgt = opcode{"fcmgt", 0x6ee0e400}
	fneg  = opcode{"fneg", 0x6ee0f800}
	fsqrt = opcode{"fsqrt", 0x6ee1f800}

	// The last operand of these is one lane.
	fmulLane = opcode{"fmul", 0x4fc09000}
	fmlsLane = opcode{"fmls", 0x4fc05000}
)

// word writes an instruction as a number, and beside it in Arm's syntax.
func (a *assembler) word(op opcode, dst, x register, bits uint32, operand string) register {
	a.emit("WORD $%#08x // %s v%d.2d, v%d.2d%s", op.bits|bits|uint32(x<<5|dst), op.name, dst, x, operand)
	return dst
}

func (a *assembler) unary(op opcode, dst, x register) register { return a.word(op, dst, x, 0, "") }

func (a *assembler) binary(op opcode, dst, x, y register) register {
	return a.word(op, dst, x, uint32(y)<<16, fmt.Sprintf(", v%d.2d", y))
}

// byLane takes for its last operand the i-th of the numbers in y.
func (a *assembler) byLane(op opcode, dst, x register, y []register, i int) {
	a.word(op, dst, x, uint32(y[i/2])<<16|uint32(i%2)<<11, fmt.Sprintf(", v%d.d[%d]", y[i/2], i%2))
}

// fresh is binary into a register of its own.
func (a *assembler) fresh(op opcode, x, y register) register { return a.binary(op, a.take(1)[0], x, y) }
