package metrics

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/labstack/echo/v4"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

const (
	// countBatch and countTimeout keep a scrape within Prometheus's default of 10 s.
	countBatch   = 100
	countTimeout = 3 * time.Second
)

// Scraper answers scrapes. It shows the queues that the caller may see.
type Scraper struct {
	Metrics *Metrics
	Service *mapping.Service
	// Queues is the most queues that get series of their own.
	Queues int

	// counted is how far the turns of refresh have come.
	counted atomic.Uint64
}

// Serve takes no message, and asks brokers about queues only with ?count=true.
func (s *Scraper) Serve(c echo.Context) error {
	ctx, who := c.Request().Context(), web.Principal(c)
	switch c.QueryString() {
	case "", "count=false":
	case "count=true":
		if err := s.refresh(ctx, who); err != nil {
			return err
		}
	default:
		return web.BadRequest("the only query that this route takes is count=true")
	}
	backends := s.Service.Backends(ctx)
	queues, err := s.Service.Queues(ctx, who, mapping.Path{}, false)
	if err != nil {
		return err
	}
	now := prometheus.NewRegistry()
	now.MustRegister(census{backends: backends, queues: queues, most: s.Queues, at: time.Now()})
	promhttp.HandlerFor(prometheus.Gatherers{s.Metrics.registry, now}, promhttp.HandlerOpts{}).ServeHTTP(c.Response(), c.Request())
	return nil
}

// refresh counts the next queues in turn, so that successive scrapes reach all.
func (s *Scraper) refresh(ctx context.Context, who mapping.Principal) error {
	all, err := s.Service.Queues(ctx, who, mapping.Path{}, false)
	if err != nil {
		return err
	}
	batch := make([]mapping.QueueStatus, min(countBatch, len(all)))
	for i := range batch {
		batch[i] = all[s.counted.Add(1)%uint64(len(all))]
	}
	ctx, cancel := context.WithTimeout(ctx, countTimeout)
	defer cancel()
	s.Service.Count(ctx, who, batch)
	return nil
}
