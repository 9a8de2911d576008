package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/term"
)

// progress buffers standard output, and shows a bar on standard error if that is a
// terminal and the work lasts. It does both so that rows never land inside the bar.
type progress struct {
	con   console
	total int64
	done  atomic.Int64
	ahead atomic.Int64 // done, with a share of the batch that the server is drawing whole
	stop  func()

	mu      sync.Mutex
	pending bytes.Buffer
	err     error // of a write to stdout
	shown   bool
}

func startProgress(con console, total int64) *progress {
	p := &progress{con: con, total: total}
	start, quit := time.Now(), make(chan struct{})
	var ticking sync.WaitGroup
	p.stop = sync.OnceFunc(func() { close(quit); ticking.Wait() })
	ticking.Go(func() {
		for tick := time.Tick(100 * time.Millisecond); ; {
			select {
			case <-quit:
				return
			case <-tick:
				p.refresh(time.Since(start))
			}
		}
	})
	return p
}

func (p *progress) Write(rows []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.pending.Write(rows); p.pending.Len() > 1<<16 {
		p.flush()
	}
	return len(rows), p.err
}

// Close removes the bar and writes what is pending.
func (p *progress) Close() error {
	p.stop()
	p.flush()
	return p.err
}

func (p *progress) refresh(elapsed time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.flush()
	if width := terminalWidth(p.con.stderr); width > 0 && elapsed > 500*time.Millisecond {
		_, _ = io.WriteString(p.con.stderr, bar(max(p.done.Load(), p.ahead.Load()), p.total, elapsed, width))
		p.shown = true
	}
}

func (p *progress) flush() {
	if p.shown {
		_, _ = io.WriteString(p.con.stderr, "\r\x1b[K")
		p.shown = false
	}
	if p.err == nil {
		_, p.err = p.pending.WriteTo(p.con.stdout)
	}
}

// bar gives no time to go, since later points may cost far more than earlier ones. It is
// narrower than the terminal, where a line that wraps could not be erased.
func bar(done, total int64, elapsed time.Duration, width int) string {
	text := fmt.Sprintf("%*d/%d points  %v", len(fmt.Sprint(total)), done, total, elapsed.Truncate(time.Second))
	cells := min(width-len(text)-4, 40)
	if cells < 5 {
		return text[:min(len(text), width-1)]
	}
	full := int(float64(cells) * float64(done) / float64(max(total, 1)))
	return "[" + strings.Repeat("=", full) + strings.Repeat(" ", cells-full) + "] " + text
}

// terminalWidth returns 0 unless w is a terminal that can erase a line.
func terminalWidth(w io.Writer) int {
	f, ok := w.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" {
		return 0
	}
	width, _, err := term.GetSize(int(f.Fd()))
	if err == nil && width == 0 {
		return 80 // a terminal that has not been told its size
	}
	return max(width, 0)
}
