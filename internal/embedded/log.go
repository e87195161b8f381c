package embedded

import (
	"fmt"
	"log/slog"
	"sync/atomic"
)

// serverLog passes on the server's warnings and errors. It keeps the first fatal
// one, because that is the only way in which the server reports a failed start.
type serverLog struct {
	logger *slog.Logger
	first  atomic.Pointer[error]
}

func (l *serverLog) Noticef(string, ...any) {}
func (l *serverLog) Debugf(string, ...any)  {}
func (l *serverLog) Tracef(string, ...any)  {}

func (l *serverLog) Warnf(format string, args ...any) {
	l.logger.Warn(fmt.Sprintf(format, args...))
}

func (l *serverLog) Errorf(format string, args ...any) {
	l.logger.Error(fmt.Sprintf(format, args...))
}

func (l *serverLog) Fatalf(format string, args ...any) {
	err := fmt.Errorf(format, args...)
	l.first.CompareAndSwap(nil, &err)
	l.logger.Error(err.Error())
}

func (l *serverLog) fatal() error {
	if err := l.first.Load(); err != nil {
		return *err
	}
	return nil
}
