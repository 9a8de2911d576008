package server

import (
	"time"

	"github.com/repel-dpp/repel/server/internal/session"
)

// minSessionTTL leaves a running call time to tell the store, several times over, that its session is in use.
const minSessionTTL = time.Minute

// expireSessions deletes unused sessions until shutdown. A deletion can be two sweeps and 10 seconds late,
// and an outage counts as two sweeps at most.
func (s *Server) expireSessions() {
	// A sweep reads every session's row, and costs one write for each that is then read.
	interval := min(s.cfg.SessionTTL/10, time.Hour)
	for {
		err := s.sessions.Expire(s.stopping, s.cfg.SessionTTL, interval, func(name session.Name) {
			s.metrics.expired.Inc()
			s.log.Info("deleted an unused session", "tenant", name.Tenant, "session", name.ID)
		})
		if err != nil && s.stopping.Err() == nil {
			s.log.Error("unused sessions were not deleted", "error", err)
		}
		select {
		case <-s.stopping.Done():
			return
		case <-time.After(interval):
		}
	}
}
