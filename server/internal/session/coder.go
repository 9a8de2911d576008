package session

import (
	"encoding/binary"
	"math"
	"slices"
)

// coder writes values to buf or, if reading, takes them from it. One function then
// describes a layout for both directions, and the two cannot drift apart.
//
// Integers are varints (zigzag if signed), floats their 8 bytes in little-endian order,
// and strings and lists a count followed by their elements.
type coder struct {
	buf     []byte
	reading bool
	bad     bool // the input ended early, or held something impossible
}

func (c *coder) fail() { c.buf, c.bad = nil, true }

// take returns the next n bytes of the input, or nil.
func (c *coder) take(n int) []byte {
	if n > len(c.buf) {
		c.fail()
		return nil
	}
	b := c.buf[:n]
	c.buf = c.buf[n:]
	return b
}

func (c *coder) uint64(v *uint64) {
	if !c.reading {
		c.buf = binary.AppendUvarint(c.buf, *v)
		return
	}
	u, n := binary.Uvarint(c.buf)
	if n <= 0 {
		c.fail()
		return
	}
	*v, c.buf = u, c.buf[n:]
}

func (c *coder) int64(v *int64) {
	if !c.reading {
		c.buf = binary.AppendVarint(c.buf, *v)
		return
	}
	i, n := binary.Varint(c.buf)
	if n <= 0 {
		c.fail()
		return
	}
	*v, c.buf = i, c.buf[n:]
}

func (c *coder) int(v *int) {
	wide := int64(*v)
	if c.int64(&wide); c.reading {
		*v = int(wide)
	}
}

func (c *coder) float(v *float64) {
	if !c.reading {
		c.buf = binary.LittleEndian.AppendUint64(c.buf, math.Float64bits(*v))
	} else if b := c.take(8); b != nil {
		*v = math.Float64frombits(binary.LittleEndian.Uint64(b))
	}
}

// fixed codes exactly len(v) bytes.
func (c *coder) fixed(v []byte) {
	if c.reading {
		copy(v, c.take(len(v)))
	} else {
		c.buf = append(c.buf, v...)
	}
}

// count codes the length of a list whose elements take at least size bytes each.
func (c *coder) count(n, size int) int {
	u := uint64(n)
	if c.uint64(&u); c.bad || c.reading && u > uint64(len(c.buf)/size) {
		c.fail()
		return 0
	}
	return int(u)
}

func (c *coder) string(v *string) {
	if n := c.count(len(*v), 1); c.reading {
		*v = string(c.take(n))
	} else {
		c.buf = append(c.buf, *v...)
	}
}

func (c *coder) bool(v *bool) { enum(c, v, false, true) }

func (c *coder) floats(v *[]float64) {
	for i := range resize(c, v, 8) {
		c.float(&(*v)[i])
	}
}

// resize codes the length of *v, makes room if reading, and returns the length.
func resize[T any](c *coder, v *[]T, size int) int {
	n := c.count(len(*v), size)
	if c.reading && n > 0 {
		*v = make([]T, n)
	}
	return n
}

func list[T any](c *coder, v *[]T, element func(*coder, *T)) {
	for i := range resize(c, v, 1) {
		element(c, &(*v)[i])
	}
}

// enum codes a value by its place in order, so that the format does not depend on how
// Go's constants are numbered. Orders may only grow at the end.
func enum[T comparable](c *coder, v *T, order ...T) {
	i := slices.Index(order, *v)
	switch c.int(&i); {
	case i >= 0 && i < len(order):
		if c.reading {
			*v = order[i]
		}
	case c.reading:
		c.fail()
	default:
		panic("session: a value has no place in the stored format")
	}
}
