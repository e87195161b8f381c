package gateway

import (
	"fmt"
	"log/slog"
	"net/http"
	"runtime/debug"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
)

// logRequests answers a handler's error or panic, and logs the request. It never logs
// a query, which can hold a password.
func (g *Gateway) logRequests(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		start := time.Now()
		err := recovering(next, c)
		if err != nil {
			web.WriteProblem(err, c)
		}
		level, r := slog.LevelDebug, c.Request()
		if c.Response().Status >= http.StatusInternalServerError && r.Context().Err() == nil {
			level = slog.LevelWarn
		}
		if g.logger.Enabled(r.Context(), level) {
			attributes := []slog.Attr{
				slog.String("method", r.Method), slog.String("path", r.URL.EscapedPath()),
				slog.Int("status", c.Response().Status), slog.Duration("took", time.Since(start)),
			}
			if level == slog.LevelWarn {
				attributes = append(attributes, slog.Any("error", err))
			}
			g.logger.LogAttrs(r.Context(), level, "request", attributes...)
		}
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
