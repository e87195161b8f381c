package embedded

import "time"

const retryEvery = 500 * time.Millisecond

// fail is called in the middle of the write that failed. The stream's memory now differs
// from its disk, so no further answer may leave this server.
func (s *Server) fail() {
	s.door.shut()
	select {
	case s.failed <- struct{}{}:
	default:
	}
}

// supervise restarts the server after a failed write. JetStream refuses all further
// writes to that stream, deletes included, until it has read it from the disk again.
func (s *Server) supervise(closing <-chan struct{}) {
	for {
		select {
		case <-closing:
			return
		case <-s.failed:
		}
		s.logger.Error("a write to the data directory failed; requests that need it get 503 until the disk has room", "data_dir", s.dataDir)
		s.stop()
		for reported := ""; s.nats.Load() == nil; {
			select {
			case <-closing:
				return
			case <-time.After(retryEvery):
			}
			if err := s.run(); err != nil && err.Error() != reported {
				reported = err.Error()
				s.logger.Error("the embedded JetStream cannot start yet", "error", err)
			}
		}
		s.logger.Info("the embedded JetStream serves again")
	}
}
