package session

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"time"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
	"github.com/repel-dpp/repel/server/internal/journal"
)

// This file defines the stored format. A record is
//
//	format (1 byte) | kind | request id | digest, if there is an id | body | checksum (4 bytes)
//
// The checksum is the CRC-32C of the record's place (key and sequence number, both 0 for
// a receipt) and all before it, so that a record in the wrong place is noticed too.
// A new field needs a new format number, and the old layouts must stay readable.
const format = 1

type kind int

const (
	kindCreate kind = iota
	kindDraw
	kindAdd
	kindRemove
	kindReport
	kindUpdate
	kindCreated // a receipt
	kindDeleted // a receipt
)

// request identifies a call and its contents.
type request struct {
	id     string
	digest [16]byte
}

// newRequest digests what contents codes. Digests are stored, so they are part of the format.
func newRequest(id string, k kind, contents func(*coder)) request {
	r := request{id: id}
	if id != "" {
		c := coder{buf: make([]byte, 0, 32)}
		c.kind(&k)
		contents(&c)
		sum := sha256.Sum256(c.buf)
		copy(r.digest[:], sum[:])
	}
	return r
}

// record is one change, with as much of its answer as a repeat could not work out.
type record struct {
	kind kind
	request

	definition Definition      // create; created has the seed and the time only
	settings   Settings        // create, update
	status     Status          // update; draw has Saturated only
	held       int             // update
	points     []sampler.Point // draw, add
	position   uint64          // draw
	ids        []int64         // add, remove, report
	values     []float64       // report
}

func (c *coder) record(r *record) {
	c.kind(&r.kind)
	if c.string(&r.id); r.id != "" {
		c.fixed(r.digest[:])
	}
	switch r.kind {
	case kindCreate:
		c.origin(&r.definition)
		c.space(&r.definition)
		c.settings(&r.settings)
	case kindDraw:
		list(c, &r.points, (*coder).drawnPoint)
		c.uint64(&r.position)
		c.bool(&r.status.Saturated)
	case kindAdd:
		list(c, &r.points, (*coder).addedPoint)
		list(c, &r.ids, (*coder).int64)
	case kindRemove, kindReport:
		list(c, &r.ids, (*coder).int64)
		c.floats(&r.values)
	case kindUpdate:
		c.settings(&r.settings)
		c.int(&r.held)
		c.kernel(&r.status.Kernel)
		c.bool(&r.status.Saturated)
		c.bool(&r.status.Approximate)
		c.float(&r.status.ApproximationError)
	case kindCreated:
		c.origin(&r.definition)
	case kindDeleted:
	}
}

func (c *coder) kind(k *kind) {
	enum(c, k, kindCreate, kindDraw, kindAdd, kindRemove, kindReport, kindUpdate, kindCreated, kindDeleted)
}

func (c *coder) origin(d *Definition) {
	c.uint64(&d.Seed)
	micros := d.Created.UnixMicro()
	if c.int64(&micros); c.reading {
		d.Created = time.UnixMicro(micros)
	}
}

func (c *coder) space(d *Definition) {
	list(c, &d.Space.Parameters, func(c *coder, p *space.Parameter) {
		c.string(&p.Name)
		c.float(&p.Lower)
		c.float(&p.Upper)
		c.float(&p.Step)
		c.bool(&p.Log)
		list(c, &p.Categories, (*coder).string)
	})
	list(c, &d.Space.Constraints, (*coder).constraint)
	list(c, &d.Forms, func(c *coder, f *Form) { enum(c, f, Plain, Integer, IntegerWithStep) })
	if c.reading && len(d.Forms) != len(d.Space.Parameters) {
		c.fail()
	}
}

func (c *coder) constraint(k *space.Constraint) {
	names := slices.Sorted(maps.Keys(k.Coefficients))
	if list(c, &names, (*coder).string); c.reading {
		k.Coefficients = map[string]float64{}
	}
	for _, name := range names {
		v := k.Coefficients[name]
		if c.float(&v); c.reading {
			k.Coefficients[name] = v
		}
	}
	c.float(&k.Upper)
}

func (c *coder) settings(s *Settings) {
	c.kernel(&s.Kernel)
	c.float(&s.Noise)
	enum(c, &s.Selection, sampler.Sample, sampler.Joint, sampler.MaxVariance, sampler.MinError)
	c.int(&s.BestOf)
	c.int(&s.Sweeps)
	c.engine(&s.Engine)
	list(c, &s.Mixture, func(c *coder, g *sampler.Gaussian) {
		c.float(&g.Weight)
		c.floats(&g.Mean)
		c.floats(&g.Widths)
	})
	c.bool(&s.WSABI)
	c.bool(&s.Given.Settings)
	c.bool(&s.Given.Kernel)
	c.bool(&s.Given.Selection)
	c.bool(&s.Given.Quality)
}

func (c *coder) kernel(k *kernels.Kernel) {
	c.family(&k.Family)
	c.floats(&k.Lengthscales)
	c.floats(&k.Matrix)
	c.float(&k.Variance)
	c.int(&k.Rank)
	c.family(&k.Base)
	c.int(&k.Degree)
}

func (c *coder) family(f *kernels.Family) {
	enum(c, f, kernels.Default, kernels.SE, kernels.Matern12, kernels.Matern32, kernels.Matern52,
		kernels.ProductMatern12, kernels.ProductMatern32, kernels.ProductMatern52,
		kernels.Nystrom, kernels.Fourier, kernels.Polynomial)
}

func (c *coder) engine(e *sampler.Engine) {
	enum(c, e, sampler.Auto, sampler.Thinning, sampler.InverseCDF)
}

func (c *coder) drawnPoint(p *sampler.Point) {
	c.int64(&p.ID)
	c.floats(&p.Coordinates)
	c.float(&p.Variance)
	c.engine(&p.Engine)
	c.int(&p.Candidate)
}

func (c *coder) addedPoint(p *sampler.Point) {
	c.floats(&p.Coordinates)
	if c.bool(&p.HasValue); p.HasValue {
		c.float(&p.Value)
	}
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte, key journal.Key, seq int64) uint32 {
	var place [16]byte
	binary.LittleEndian.PutUint64(place[:], uint64(key))
	binary.LittleEndian.PutUint64(place[8:], uint64(seq))
	return crc32.Update(crc32.Checksum(place[:], castagnoli), castagnoli, data)
}

func (r *record) encode(key journal.Key, seq int64) []byte {
	size := 40 + len(r.id) + 3*len(r.ids) + 8*len(r.values)
	if len(r.points) > 0 {
		size += len(r.points) * (8*len(r.points[0].Coordinates) + 16)
	}
	c := coder{buf: append(make([]byte, 0, size), format)}
	c.record(r)
	return binary.LittleEndian.AppendUint32(c.buf, checksum(c.buf, key, seq))
}

func decode(data []byte, key journal.Key, seq int64) (*record, error) {
	end := len(data) - 4
	if end < 1 || binary.LittleEndian.Uint32(data[end:]) != checksum(data[:end], key, seq) {
		return nil, fmt.Errorf("%w: record %d fails its checksum", ErrDamaged, seq)
	}
	if data[0] != format {
		return nil, fmt.Errorf("%w: record %d has format %d, which needs a newer release", ErrDamaged, seq, data[0])
	}
	r, c := &record{}, coder{buf: data[1:end], reading: true}
	if c.record(r); c.bad || len(c.buf) > 0 {
		return nil, fmt.Errorf("%w: record %d is malformed", ErrDamaged, seq)
	}
	return r, nil
}
