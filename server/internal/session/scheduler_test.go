package session

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// computing starts calls that work until ctx ends, and returns how many milliseconds they have had in all.
func computing(ctx context.Context, wg *sync.WaitGroup, cpu *scheduler, tenant string, calls int) *atomic.Int64 {
	work := new(atomic.Int64)
	for range calls {
		wg.Go(func() {
			t := cpu.begin(ctx, tenant)
			defer t.end()
			for t.Err() == nil {
				time.Sleep(time.Millisecond)
				work.Add(1)
			}
		})
	}
	return work
}

func TestTenantsGetEqualTimeHoweverManyCallsTheyMake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		var wg sync.WaitGroup
		cpu := newScheduler(4)
		many, few := computing(ctx, &wg, cpu, "many", 100), computing(ctx, &wg, cpu, "few", 3)
		wg.Wait()
		if a, b := many.Load(), few.Load(); a+b > 40_100 || min(a, b) < 19_000 {
			t.Errorf("of 40 s, 100 calls got %d ms and 3 calls %d ms", a, b)
		}
		if cpu.running != 0 || cpu.calls != 0 || len(cpu.waiting) != 0 {
			t.Errorf("at rest the scheduler is %+v", cpu)
		}
	})
}

func TestANewCallDoesNotQueueBehindHeavyOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		var wg sync.WaitGroup
		cpu := newScheduler(2)
		computing(ctx, &wg, cpu, "heavy", 32)
		time.Sleep(time.Second + timeSlice/2)
		for tenant, most := range map[string]time.Duration{"other": 0, "heavy": timeSlice} {
			began := time.Now()
			cpu.begin(ctx, tenant).end()
			if waited := time.Since(began); waited > most {
				t.Errorf("a call of the tenant %s waited %v", tenant, waited)
			}
		}
		if threads := cpu.threads(8); threads != 1 {
			t.Errorf("one of 32 calls may take %d threads", threads)
		}
		cancel()
		wg.Wait()
	})
}

// Some work, such as preparing a thin space, has no place at which to yield.
func TestCallsThatNeverYieldHoldUpOnlyTheirOwnTenant(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cpu := newScheduler(2)
		for range 2 {
			defer cpu.begin(t.Context(), "stuck").end()
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		var wg sync.WaitGroup
		own, other := computing(ctx, &wg, cpu, "stuck", 5), computing(ctx, &wg, cpu, "other", 5)
		wg.Wait()
		if got := fmt.Sprint(own.Load(), other.Load()/100); got != "0 10" {
			t.Errorf("its own calls got %d ms of a second, and the other tenant's %d", own.Load(), other.Load())
		}
	})
}
