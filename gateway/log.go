package gateway

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"time"

	"github.com/labstack/echo/v4"
	"golang.org/x/time/rate"

	"github.com/cdmigw/cdmigw/gateway/internal/metrics"
	"github.com/cdmigw/cdmigw/gateway/internal/web"
)

const (
	maxRequestID  = 64
	maxLoggedPath = 512
)

// observe gives a request its ID, answers its handler's error or panic, counts it and
// logs it.
func (g *Gateway) observe(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		start, id := time.Now(), requestID(c.Request())
		c.Response().Header()[echo.HeaderXRequestID] = []string{id}
		err := recovering(next, c)
		if err != nil {
			web.WriteProblem(err, c)
		}
		e := ending{id: id, operation: metrics.OperationOf(c), status: c.Response().Status, took: time.Since(start), err: err}
		if e.status > http.StatusInternalServerError && c.Request().Context().Err() != nil {
			e.status = metrics.Abandoned
		}
		g.metrics.Request(e.operation, e.status, e.took)
		g.requests.write(c, e)
		return nil
	}
}

func recovering(next echo.HandlerFunc, c echo.Context) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return next(c)
}

// requestID returns the client's own if that is harmless in any log or header.
func requestID(r *http.Request) string {
	if given := r.Header[echo.HeaderXRequestID]; len(given) == 1 && given[0] != "" && len(given[0]) <= maxRequestID &&
		strings.Trim(given[0], "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.") == "" {
		return given[0]
	}
	var random [8]byte
	binary.BigEndian.PutUint64(random[:], rand.Uint64())
	return hex.EncodeToString(random[:])
}

// ending is how a request ended.
type ending struct {
	id        string
	operation metrics.Operation
	status    int
	took      time.Duration
	err       error
}

// requestLog has a line for each change, refusal and failure, and at the debug level
// for every request. It never has a query, a body, or the detail of a 4xx, which can
// quote either.
type requestLog struct {
	logger             *slog.Logger
	failures, refusals throttle
}

func newRequestLog(logger *slog.Logger) *requestLog {
	return &requestLog{logger: logger, failures: throttle{limiter: rate.NewLimiter(2, 50)}, refusals: throttle{limiter: rate.NewLimiter(2, 50)}}
}

// throttle keeps an outage, or a client in a loop, from flooding the log.
type throttle struct {
	limiter *rate.Limiter
	omitted atomic.Uint64
}

func (l *requestLog) write(c echo.Context, e ending) {
	r := c.Request()
	level, message, limit := slog.LevelDebug, "request", (*throttle)(nil)
	switch {
	case e.status == http.StatusInternalServerError:
		level, message, limit = slog.LevelError, "request failed", &l.failures
	case e.status > http.StatusInternalServerError:
		level, message, limit = slog.LevelWarn, "request failed", &l.failures
	case e.status == http.StatusUnauthorized, e.status == http.StatusForbidden:
		level, message, limit = slog.LevelInfo, "request refused", &l.refusals
	case e.status/100 == 2 && notable(r, e.operation):
		level, message = slog.LevelInfo, "request done"
	}
	if !l.logger.Enabled(r.Context(), level) {
		return
	}
	if limit != nil && !limit.limiter.Allow() && !l.logger.Enabled(r.Context(), slog.LevelDebug) {
		limit.omitted.Add(1)
		return
	}
	attributes := []slog.Attr{
		slog.String("request_id", e.id), slog.String("user", web.Principal(c).Name), slog.String("client", r.RemoteAddr),
		slog.String("operation", e.operation.String()), slog.String("method", r.Method), slog.String("path", loggedPath(r)),
		slog.Int("status", e.status), slog.Duration("took", e.took),
	}
	if trace := web.TraceHeaders(c); trace != nil {
		attributes = append(attributes, slog.String("trace_id", strings.Split(trace[0].Value, "-")[1]))
	}
	if e.operation == metrics.API && e.status/100 == 2 && r.Method == http.MethodPost {
		// The API has found an object there, so this is a path like the one above.
		attributes = append(attributes, slog.String("object", c.QueryParam("path")))
	}
	if e.status >= http.StatusInternalServerError {
		attributes = append(attributes, slog.Any("error", e.err))
	}
	if limit != nil && limit.omitted.Load() > 0 {
		attributes = append(attributes, slog.Uint64("omitted", limit.omitted.Swap(0)))
	}
	l.logger.LogAttrs(r.Context(), level, message, attributes...)
}

// notable reports whether a request is one that an operator may have to account for,
// as opposed to the traffic of values.
func notable(r *http.Request, operation metrics.Operation) bool {
	switch operation {
	case metrics.Delete, metrics.Backup:
		return true
	case metrics.Write:
		mediaType := strings.ToLower(r.Header.Get("Content-Type"))
		return strings.HasPrefix(mediaType, "application/cdmi-queue") || strings.HasPrefix(mediaType, "application/cdmi-container") ||
			strings.HasSuffix(r.URL.Path, "/")
	case metrics.Manage, metrics.API:
		return r.Method != http.MethodGet && r.Method != http.MethodHead
	}
	return false
}

// loggedPath leaves out the token of a lock, with which a value can be removed.
func loggedPath(r *http.Request) string {
	path := r.URL.Path
	if queue, _, isLock := strings.Cut(path, metrics.LockMark); isLock {
		path = queue + metrics.LockMark + "...)"
	}
	return path[:min(len(path), maxLoggedPath)]
}
