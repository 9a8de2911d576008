package session

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"maps"
	"slices"
	"strconv"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// request identifies a call and its contents. Without an id it has no digest.
type request struct {
	id     string
	digest []byte
}

// changeRequest is the API's request for any change.
type changeRequest interface {
	proto.Message
	GetRequestId() string
}

// newRequest digests a request. Digests are stored, so they are part of the format. What is hashed
// is the request as format 1 spelt it, and then those of its set fields that came later. So a new
// field needs no code here, and a request that leaves it unset keeps its digest.
func newRequest(r changeRequest) request {
	if r.GetRequestId() == "" {
		return request{}
	}
	w := make(writer1, 0, 32)
	w.request(r)
	sum := sha256.Sum256(append(w, laterFields(r.ProtoReflect(), lastFields1)...))
	return request{r.GetRequestId(), sum[:16]}
}

// matches checks that r is a repeat of the request that had its id first.
func (r request) matches(firstDigest []byte) error {
	if !bytes.Equal(r.digest, firstDigest) {
		return ErrReused
	}
	return nil
}

// lastFields has a field number for each message. The fields above it are the later ones.
type lastFields map[protoreflect.Name]protoreflect.FieldNumber

// reaches reports whether f is a later field, or can hold one.
func (last lastFields) reaches(f protoreflect.FieldDescriptor) bool {
	if f.Number() > last[f.ContainingMessage().Name()] {
		return true
	}
	if f.Message() == nil || f.IsMap() {
		return false
	}
	inner := f.Message().Fields()
	for i := range inner.Len() {
		if last.reaches(inner.Get(i)) {
			return true
		}
	}
	return false
}

// laterFields spells the later fields that are set, at any depth. It does not use protobuf's
// own encoding, which may change from one version of the library to the next.
func laterFields(m protoreflect.Message, last lastFields) (w writer1) {
	for _, f := range fieldsToSpell(m, last) {
		later, within := f.Number() > last[m.Descriptor().Name()], last
		if later {
			within = nil // all that a later field holds counts
		}
		eachValue(f, m.Get(f), func(key string, v protoreflect.Value) {
			var text string
			if inner, ok := v.Interface().(protoreflect.Message); ok {
				text = string(laterFields(inner, within))
			} else {
				text = v.String()
			}
			if later || text != "" {
				w.int(int64(f.Number()))
				w.string(key)
				w.string(text)
			}
		})
	}
	return w
}

// fieldsToSpell returns the fields that are set, and are later ones or can hold some, in order of number.
// The version of the space is not among them, since a request is the same when it is repeated after a change of space.
func fieldsToSpell(m protoreflect.Message, last lastFields) (found []protoreflect.FieldDescriptor) {
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		if f := fields.Get(i); m.Has(f) && last.reaches(f) && f.Name() != "space_version" {
			found = append(found, f)
		}
	}
	slices.SortFunc(found, func(a, b protoreflect.FieldDescriptor) int { return cmp.Compare(a.Number(), b.Number()) })
	return found
}

// eachValue visits a field's one value, or those of a list or a map with their indices or keys, in order.
func eachValue(f protoreflect.FieldDescriptor, v protoreflect.Value, visit func(key string, v protoreflect.Value)) {
	switch {
	case f.IsList():
		for i := range v.List().Len() {
			visit(strconv.Itoa(i), v.List().Get(i))
		}
	case f.IsMap():
		byKey := map[string]protoreflect.Value{}
		for key, value := range v.Map().Range {
			byKey[key.String()] = value
		}
		for _, key := range slices.Sorted(maps.Keys(byKey)) {
			visit(key, byKey[key])
		}
	default:
		visit("", v)
	}
}
