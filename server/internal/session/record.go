package session

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/journal"
	"github.com/repel-dpp/repel/server/internal/storedpb"
)

// A record is stored as
//
//	format (1 byte) | body | checksum (4 bytes)
//
// The checksum is the CRC-32C of the record's place (key and sequence number, both 0 for
// a receipt) and all before it, so that a record in the wrong place is noticed too.
//
// In format 2 the body is the record in protobuf. That holds the API's own spaces, settings and
// points, so they gain fields with no new format. A log may mix the formats.
type record = storedpb.Record

const format = 2

// ErrNewer reports a record that is intact, but holds something that this release does not know.
var ErrNewer = errors.New("the session is whole, but needs a newer release of the server")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte, key journal.Key, seq int64) uint32 {
	var place [16]byte
	binary.LittleEndian.PutUint64(place[:], uint64(key))
	binary.LittleEndian.PutUint64(place[8:], uint64(seq))
	return crc32.Update(crc32.Checksum(place[:], castagnoli), castagnoli, data)
}

func encode(r *record, key journal.Key, seq int64) ([]byte, error) {
	data := append(make([]byte, 0, 1+proto.Size(r)+4), format)
	data, err := proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(data, r)
	return binary.LittleEndian.AppendUint32(data, checksum(data, key, seq)), err
}

// decode refuses a record with a format, a field or an enum value that this release does not know.
// To pass over a newer setting would give silently wrong points.
func decode(data []byte, key journal.Key, seq int64) (*record, error) {
	end := len(data) - 4
	if end < 1 || binary.LittleEndian.Uint32(data[end:]) != checksum(data[:end], key, seq) {
		return nil, fmt.Errorf("%w: record %d fails its checksum", ErrDamaged, seq)
	}
	r, body := &record{}, data[1:end]
	wellFormed, known := true, false
	switch data[0] {
	case 1:
		r, wellFormed = readFormat1(body)
		known = true
	case 2:
		wellFormed = proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(body, r) == nil
		known = proto.Size(r) == len(body) && hasKnownEnums(r) // discarded fields shrink it
	}
	switch {
	case !wellFormed:
		return nil, fmt.Errorf("%w: record %d is malformed", ErrDamaged, seq)
	case !known:
		return nil, fmt.Errorf("%w (record %d, in format %d)", ErrNewer, seq, data[0])
	}
	return r, nil
}

// hasKnownEnums leaves only the session to reflection, which would take longer than decoding the points.
func hasKnownEnums(r *record) bool {
	for _, p := range r.Points {
		if repelv1.Engine_name[int32(p.GetEngine())] == "" {
			return false
		}
	}
	return storedpb.Kind_name[int32(r.Kind)] != "" && (r.Session == nil || convert.CheckEnums(r.Session) == nil)
}
