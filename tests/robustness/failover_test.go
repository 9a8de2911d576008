package robustness

import (
	"fmt"
	"net/url"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/repel-dpp/repel/client"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/tests/internal/harness"
)

// One replica has a database role of its own, which is locked out for a while.
func TestOneOfTwoReplicasLosesItsDatabase(t *testing.T) {
	const sessions = 32 // enough that each replica has some, whatever its port
	ctx, db := bounded(t, 0), harness.StartPostgres(t)
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	admin, err := pgx.Connect(ctx, db.URL)
	check(err)
	defer admin.Close(ctx)
	execute := func(sql string) {
		t.Helper()
		_, err := admin.Exec(ctx, sql)
		check(err)
	}
	execute("CREATE ROLE unlucky SUPERUSER LOGIN PASSWORD 'unlucky'")
	store, err := url.Parse(db.URL)
	check(err)
	store.User = url.UserPassword("unlucky", "unlucky")
	healthy, unlucky := harness.Serve(t, "--store", db.URL), harness.Serve(t, "--store", store.String())

	c, err := client.New(client.Config{Addresses: []string{healthy.Address, unlucky.Address}, RetryFor: 20 * time.Second})
	check(err)
	defer c.Close()
	var streams []*client.Stream
	for i := range sessions {
		_, err := c.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: &repelv1.Session{Id: fmt.Sprint("s", i), Space: cube(6), Seed: seed}})
		check(err)
		streams = append(streams, c.NewStream(ctx))
	}
	var drawn int64
	// round draws two points of every session, and returns how many changes the unlucky replica stored.
	round := func() float64 {
		const stored = "repel_store_changes_total"
		before := unlucky.Metric(stored)
		for i, stream := range streams {
			id := fmt.Sprint("s", i)
			streamed, err := stream.Next(id)
			check(err)
			reply, err := c.Draw(ctx, &repelv1.DrawRequest{SessionId: id, Count: 1})
			check(err)
			if streamed.GetId() != drawn+1 || reply.GetPoints()[0].GetId() != drawn+2 {
				t.Fatalf("%s: got %v and %v after %d points", id, streamed, reply, drawn)
			}
		}
		drawn += 2
		return unlucky.Metric(stored) - before
	}

	share := round()
	if share == 0 || share == 2*sessions {
		t.Fatalf("one replica stored %v changes of %d", share, 2*sessions)
	}
	execute("ALTER ROLE unlucky NOLOGIN")
	execute("SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE usename = 'unlucky'")
	if n := round(); n != 0 {
		t.Fatalf("the replica without a database stored %v changes", n)
	}
	// The same sessions come back, streams included. If they do not, ctx ends and a call fails.
	execute("ALTER ROLE unlucky LOGIN")
	for round() != share {
		time.Sleep(500 * time.Millisecond)
	}
}
