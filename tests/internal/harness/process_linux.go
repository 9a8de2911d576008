package harness

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"
)

// dieWithParent covers a test that times out, which runs no cleanup.
func dieWithParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}

// PeakMiB returns the most resident memory that the process has had, as the kernel counts it.
func (s *Server) PeakMiB() float64 {
	s.tb.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid))
	if err != nil {
		s.tb.Fatal(err)
	}
	return s.numberAfter("VmHWM:", string(status)) / 1024
}
