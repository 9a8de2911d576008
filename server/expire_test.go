package server

import (
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/session"
)

// The store is from the first release, which kept no record of use. The clock is simulated.
func TestUnusedSessionsExpire(t *testing.T) {
	path := filepath.Join(t.TempDir(), "repel.db")
	if err := os.WriteFile(path, must(os.ReadFile("testdata/format1.db"))(t), 0o600); err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		// serve runs a server for some hours, reads one session each hour, and returns the sessions left.
		serve := func(ttl time.Duration, hours int, read string) (ids []string) {
			s := must(New(t.Context(), Config{Store: path, SessionTTL: ttl}))(t)
			defer s.Close()
			for range hours {
				time.Sleep(time.Hour)
				synctest.Wait()
				if read != "" {
					must(s.sessions.Get(t.Context(), session.Name{Tenant: "default", ID: read}, nil))(t)
				}
			}
			err := s.sessions.List(t.Context(), "default", "", 100, func(listed *pb.Session) bool {
				ids = append(ids, listed.GetId())
				return true
			})
			return must(ids, err)(t)
		}
		all := serve(0, 0, "")
		if len(all) < 2 {
			t.Fatalf("the fixture holds only %q", all)
		}
		const ttl = 3 * time.Hour
		if left := serve(ttl, 2, ""); len(left) != len(all) {
			t.Errorf("before the time is up, %q are left of %q", left, all)
		}
		if left := serve(0, 4, ""); len(left) != len(all) {
			t.Errorf("without a TTL, %q are left of %q", left, all)
		}
		serve(0, 1, all[0]) // a use counts on a server without a TTL too
		if left := serve(ttl, 2, ""); len(left) != 1 || left[0] != all[0] {
			t.Errorf("%q are left, want only %s, which was read", left, all[0])
		}
	})
}
