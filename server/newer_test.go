package server

import (
	"encoding/binary"
	"hash/crc32"
	"testing"

	"google.golang.org/grpc/codes"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/journal"
)

func TestNewerRecordIsNoDamage(t *testing.T) {
	r, ctx := start(t, Config{}), t.Context()
	r.create("s", cube(2))
	r.draw("s", 3, "")
	head := must(r.store.Head(ctx, journal.Name{Tenant: "default", ID: "s"}))(t)
	const laterFormat = 99
	place := must(binary.Append(nil, binary.LittleEndian, []int64{int64(head.Key), head.Seq + 1}))(t)
	sum := crc32.Checksum(append(place, laterFormat), crc32.MakeTable(crc32.Castagnoli))
	data := binary.LittleEndian.AppendUint32([]byte{laterFormat}, sum)
	if err := r.store.Append(head.Key, journal.Record{Seq: head.Seq + 1, Data: data, Points: 3, Updates: true}); err != nil {
		t.Fatal(err)
	}

	wantError(t, failure(r.Draw(ctx, &pb.DrawRequest{SessionId: "s", Count: 1})), codes.FailedPrecondition, "SERVER_TOO_OLD")
	wantError(t, failure(r.GetSession(ctx, &pb.GetSessionRequest{SessionId: "s"})), codes.FailedPrecondition, "SERVER_TOO_OLD")
	listed := must(r.ListSessions(ctx, &pb.ListSessionsRequest{}))(t)
	wantSame(t, listed, text[pb.ListSessionsResponse](`sessions {id: "s" point_count: 3 server_too_old: true}`))
	must(r.DeleteSession(ctx, &pb.DeleteSessionRequest{SessionId: "s", RequestId: "r"}))(t)
}
