package server

import (
	"bufio"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/repel-dpp/repel/kernels"
	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

const benchPoints = 1000

var benchSession = cube(10) + `settings {kernel {family: KERNEL_FAMILY_SE lengthscales: 0.6}}`

func startQuiet(b *testing.B, location string) *running {
	return start(b, Config{Store: location, Logger: slog.New(slog.DiscardHandler)})
}

// openStream connects with the Go client's windows.
func openStream(b *testing.B, addr string) pb.SamplerService_StreamDrawsClient {
	conn := dial(b, addr, grpc.WithStaticStreamWindowSize(1<<20), grpc.WithStaticConnWindowSize(4<<20))
	return must(pb.NewSamplerServiceClient(conn).StreamDraws(b.Context()))(b)
}

func roundTrip(stream pb.SamplerService_StreamDrawsClient, r *pb.StreamDrawsRequest) error {
	if err := stream.Send(r); err != nil {
		return err
	}
	return failure(stream.Recv())
}

func onePoint(id string, i int) *pb.StreamDrawsRequest {
	return &pb.StreamDrawsRequest{Draw: &pb.DrawRequest{SessionId: id, Count: 1, RequestId: fmt.Sprintf("%026d", i)}}
}

type echo struct {
	pb.UnimplementedSamplerServiceServer
}

func (echo) StreamDraws(stream pb.SamplerService_StreamDrawsServer) error {
	for {
		if _, err := stream.Recv(); err != nil {
			return err
		}
		if err := stream.Send(&pb.StreamDrawsResponse{}); err != nil {
			return err
		}
	}
}

// startEcho serves empty replies with the real server's transport options.
func startEcho(b *testing.B) string {
	s := grpc.NewServer(transportOptions(DefaultLimits())...)
	pb.RegisterSamplerServiceServer(s, echo{})
	l := must(net.Listen("tcp", "127.0.0.1:0"))(b)
	go s.Serve(l) //nolint:errcheck // a failure shows in the calls
	b.Cleanup(s.Stop)
	return l.Addr().String()
}

// bareCommit returns a synced commit of one prepared insertion of 100 bytes, into a table
// without an index, through the same driver as the store's.
func bareCommit(b *testing.B, kind, location string) func() error {
	driver, column := "pgx", "BYTEA"
	switch kind {
	case "memory":
		return nil
	case "sqlite":
		driver, column = "sqlite", "BLOB"
		location = filepath.Join(b.TempDir(), "bare.db") + "?_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)&_pragma=fullfsync(ON)"
	}
	db := must(sql.Open(driver, location))(b)
	b.Cleanup(func() { db.Close() })
	must(db.Exec("CREATE TABLE bare (data " + column + ")"))(b)
	insert, data := must(db.Prepare("INSERT INTO bare VALUES ($1)"))(b), make([]byte, 100)
	return func() error { return failure(insert.Exec(data)) }
}

type timings []time.Duration

// measure times n calls in a row.
func (ts *timings) measure(b *testing.B, n int, call func(i int) error) {
	for i := range n {
		start := time.Now()
		if err := call(i); err != nil {
			b.Fatal(err)
		}
		*ts = append(*ts, time.Since(start))
	}
}

// report returns the mean in microseconds, and reports it with the quantiles.
func (ts timings) report(b *testing.B, name string, percentiles ...int) float64 {
	if len(ts) == 0 {
		return 0
	}
	slices.Sort(ts)
	var sum time.Duration
	for _, t := range ts {
		sum += t
	}
	mean := sum.Seconds() * 1e6 / float64(len(ts))
	b.ReportMetric(mean, name+"-mean-µs")
	for _, p := range percentiles {
		b.ReportMetric(ts[len(ts)*p/100].Seconds()*1e6, fmt.Sprintf("%s-p%d-µs", name, p))
	}
	return mean
}

// servingVariable makes BenchmarkStreamedPoint the child of startApart, serving the store that it names.
const servingVariable = "REPEL_BENCH_SERVING"

// startBoth starts a server and an echo in this process, and returns their addresses.
func startBoth(b *testing.B, location string) (server, echo string) {
	return startQuiet(b, location).addr, startEcho(b)
}

// startApart is startBoth in another process, which ends when its input does.
func startApart(b *testing.B, location string) (server, echo string) {
	child := exec.Command(os.Args[0], "-test.run=^$", "-test.bench=^BenchmarkStreamedPoint$")
	child.Env = append(os.Environ(), servingVariable+"="+location)
	in, out := must(child.StdinPipe())(b), must(child.StdoutPipe())(b)
	if err := child.Start(); err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() {
		if err := errors.Join(in.Close(), child.Wait()); err != nil {
			b.Error(err)
		}
	})
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if _, err := fmt.Sscanf(lines.Text(), "serving %s %s", &server, &echo); err == nil {
			return server, echo
		}
	}
	b.Fatal("the child did not serve")
	return "", ""
}

// BenchmarkStreamedPoint streams a design point by point, each with a request id. The
// ratio is of its mean round trip to that of an empty echo plus, for a durable store, one
// bare commit. They alternate, so that they see the same machine. The sampler
// without a server is timed too, to show its share.
//
// The server and the echo run in a process of their own, as they would for a user, and then in
// the client's, where an echo is cheaper because it seldom has to wake a thread.
func BenchmarkStreamedPoint(b *testing.B) {
	if location := os.Getenv(servingVariable); location != "" {
		server, echo := startBoth(b, location)
		fmt.Println("\nserving", server, echo)
		must(io.ReadAll(os.Stdin))(b)
		os.Exit(0)
	}
	for _, kind := range storetest.Kinds(b) {
		b.Run(kind+"/apart", func(b *testing.B) { streamPoints(b, kind, startApart) })
		b.Run(kind+"/together", func(b *testing.B) { streamPoints(b, kind, startBoth) })
	}
}

func streamPoints(b *testing.B, kind string, start func(*testing.B, string) (server, echo string)) {
	location := storetest.New(b, kind)
	server, echo := start(b, location)
	r := &running{t: b, SamplerServiceClient: pb.NewSamplerServiceClient(dial(b, server))}
	draws, echoes, commit := openStream(b, server), openStream(b, echo), bareCommit(b, kind, location)
	var point, empty, bare, alone timings
	requests := make([]*pb.StreamDrawsRequest, benchPoints)
	for i := range requests {
		requests[i] = onePoint("s", i)
	}
	for b.Loop() {
		r.create("s", benchSession)
		// Short turns, because the latency of a disk drifts.
		for turn := range slices.Chunk(requests, 100) {
			point.measure(b, len(turn), func(i int) error { return roundTrip(draws, turn[i]) })
			empty.measure(b, len(turn), func(int) error { return roundTrip(echoes, &pb.StreamDrawsRequest{}) })
			if commit != nil {
				bare.measure(b, len(turn), func(int) error { return commit() })
			}
		}
		must(r.DeleteSession(b.Context(), &pb.DeleteSessionRequest{SessionId: "s"}))(b)
		library := must(sampler.New(space.Cube(10), 1, sampler.Settings{Kernel: kernels.Kernel{Lengthscales: []float64{0.6}}}))(b)
		alone.measure(b, benchPoints, func(int) error { return failure(library.Draw(b.Context(), 1, nil)) })
	}
	alone.report(b, "sampler")
	b.ReportMetric(point.report(b, "point", 50, 99)/(empty.report(b, "echo", 50, 99)+bare.report(b, "commit")), "ratio")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkSharedCommits has 64 clients stream single points, each from its own session.
func BenchmarkSharedCommits(b *testing.B) {
	const clients, each = 64, 50
	for _, kind := range storetest.Kinds(b)[1:] {
		b.Run(kind, func(b *testing.B) {
			r := startQuiet(b, storetest.New(b, kind))
			streams := make([]pb.SamplerService_StreamDrawsClient, clients)
			for c := range streams {
				streams[c] = openStream(b, r.addr)
			}
			var commits, points float64
			var elapsed time.Duration
			for round := 0; b.Loop(); round++ {
				for c := range streams {
					r.create(fmt.Sprint(round, "-", c), benchSession)
				}
				before, start := r.metric("repel_store_commit_duration_seconds"), time.Now()
				var wg sync.WaitGroup
				for c, stream := range streams {
					wg.Go(func() {
						for i := range each {
							if err := roundTrip(stream, onePoint(fmt.Sprint(round, "-", c), i)); err != nil {
								b.Error(err)
							}
						}
					})
				}
				wg.Wait()
				elapsed += time.Since(start)
				commits += r.metric("repel_store_commit_duration_seconds") - before
				points += clients * each
			}
			b.ReportMetric(commits/points, "commits/point")
			b.ReportMetric(points/elapsed.Seconds(), "points/s")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkReload compares drawing a design, in one call or point by point, with the
// first draw from it after a restart, which reads it back and rebuilds its statistics.
func BenchmarkReload(b *testing.B) {
	for _, kind := range storetest.Kinds(b)[1:] {
		for _, calls := range []int{1, benchPoints} {
			b.Run(fmt.Sprintf("%s/calls=%d", kind, calls), func(b *testing.B) {
				location := storetest.New(b, kind)
				first, second := startQuiet(b, location), startQuiet(b, location)
				var drawing, reloading timings
				for round := 0; b.Loop(); round++ {
					id := fmt.Sprint(round)
					first.create(id, benchSession)
					must(second.ListSessions(b.Context(), &pb.ListSessionsRequest{PageSize: 1}))(b) // connects
					drawing.measure(b, 1, func(int) error {
						for range calls {
							first.draw(id, int32(benchPoints/calls), "")
						}
						return nil
					})
					reloading.measure(b, 1, func(int) error {
						return failure(second.Draw(b.Context(), &pb.DrawRequest{SessionId: id, Count: 1}))
					})
					must(first.DeleteSession(b.Context(), &pb.DeleteSessionRequest{SessionId: id}))(b)
				}
				b.ReportMetric(reloading.report(b, "reload")/drawing.report(b, "draw"), "ratio")
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}
