package mapping

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cdmigw/cdmigw/mapping/internal/fault"
	"github.com/cdmigw/cdmigw/mapping/internal/queue"
)

// relistEvery is how often the queues that match a prefix are listed again.
const relistEvery = 10 * time.Second

// Exposure makes queues that exist in a broker into queues of the gateway.
type Exposure struct {
	// Names lead to the queue or, with Prefix, to the container of the queues.
	Names   []string
	Backend string
	// Queue is the broker's name for it. If it is empty, Prefix selects queues.
	Queue, Prefix string
	// Hold, unless 0, says that native consumers share the queue, and how long a
	// message stays held without a read.
	Hold time.Duration
	// Group is the SQS message group of values that are enqueued without one.
	Group string
}

func (e Exposure) place(brokerQueue string) queue.Place {
	return queue.Place{Backend: e.Backend, Queue: brokerQueue, Foreign: true, Hold: e.Hold, Group: e.Group}
}

func (e Exposure) covers(o origin) bool {
	return e.Backend == o.Backend && (e.Queue == o.Queue || e.Queue == "" && strings.HasPrefix(o.Queue, e.Prefix))
}

// origin stays with a queue when it migrates, which is how its expose entry knows
// that there is nothing to do.
type origin struct {
	Backend string `json:"backend"`
	Queue   string `json:"queue"`
}

// entryFor returns the entry that exposes a broker queue. One that names it goes
// before one that has its prefix.
func (s *Service) entryFor(o origin) *Exposure {
	var found *Exposure
	for i, e := range s.options.Expose {
		if e.covers(o) && (found == nil || e.Queue != "") {
			found = &s.options.Expose[i]
		}
	}
	return found
}

// pinned reports whether only the configuration may remove a node. The caller holds
// s.mu or s.editing.
func (s *Service) pinned(n *node) bool {
	if o := n.record.Origin; o != nil {
		return s.entryFor(*o) != nil || n.queue.Summary().Exposed
	}
	if n.record.Kind != Container {
		return false
	}
	names, _ := n.path(s.root)
	return slices.ContainsFunc(s.options.Expose, func(e Exposure) bool { return e.Queue == "" && slices.Equal(e.Names, names) })
}

func (s *Service) exposed() map[origin]*node {
	nodes := make(map[origin]*node)
	for _, n := range s.snapshot() {
		if o := s.current(n).Origin; o != nil {
			nodes[*o] = n
		}
	}
	return nodes
}

// expose brings the namespace into line with the configuration.
func (s *Service) expose(ctx context.Context) error {
	known := s.exposed()
	for o, n := range known {
		var err error
		if e := s.entryFor(o); e == nil {
			err = s.withdraw(ctx, n)
		} else {
			err = s.exposeQueue(ctx, *e, o.Queue, n)
		}
		if err != nil {
			return fmt.Errorf("the exposed queue %q of the backend %q: %w", o.Queue, o.Backend, err)
		}
	}
	for _, e := range s.options.Expose {
		var err error
		if e.Queue == "" {
			err = s.MakeContainers(ctx, operator, e.Names)
		} else if known[origin{e.Backend, e.Queue}] == nil {
			err = s.exposeQueue(ctx, e, e.Queue, nil)
		}
		if err == nil && e.Queue == "" {
			err = s.watchPrefix(ctx, e)
		}
		if err != nil {
			return fmt.Errorf("expose %s: %w", Path{Names: e.Names}, err)
		}
	}
	return nil
}

// MakeContainers creates the containers of a path that do not exist yet.
func (s *Service) MakeContainers(ctx context.Context, who Principal, names []string) error {
	for i, name := range names {
		o, err := s.Lookup(who, Path{Names: names[:i+1]})
		if fault.Is(err, NotFound) {
			o, err = s.Create(ctx, who, Location{&Path{Names: names[:i]}, name}, Spec{Kind: Container})
			if errors.Is(err, ErrExists) {
				o, err = s.Lookup(who, Path{Names: names[:i+1]})
			}
		}
		if err != nil {
			return err
		}
		if o.Kind != Container {
			return fault.New(Conflict, "%s is a %s, not a container", quote(Path{Names: o.Names}.String()), o.Kind)
		}
	}
	return nil
}

var nameEscaper = strings.NewReplacer("%", "%25", "/", "%2F", "?", "%3F")

// exposeQueue makes the node of a broker queue, or updates the one that it has.
func (s *Service) exposeQueue(ctx context.Context, e Exposure, brokerQueue string, n *node) error {
	parent, name := e.Names, nameEscaper.Replace(brokerQueue)
	if e.Queue != "" {
		parent, name = e.Names[:len(e.Names)-1], e.Names[len(e.Names)-1]
	}
	if err := s.MakeContainers(ctx, operator, parent); err != nil {
		return err
	}
	at, place := Location{&Path{Names: parent}, name}, e.place(brokerQueue)
	if n == nil {
		o, err := s.Create(ctx, operator, at, Spec{Kind: Queue, place: &place})
		if errors.Is(err, ErrExists) {
			return fault.New(Conflict, "another object has this path, or a queue that was exposed there still has values in custody; choose another path, or remove that first")
		}
		if err == nil {
			// A JetStream stream with interest retention keeps nothing until it is opened.
			s.engine.Go(func(ctx context.Context) { _, _ = s.Extent(ctx, operator, o.ID) })
		}
		return err
	}
	if o, err := s.Lookup(operator, Path{ID: n.id}); err != nil || !slices.Equal(o.Names, append(slices.Clone(parent), name)) {
		err = s.amend(n, func(r *record) error {
			_, err := s.locate(operator, at, n.id, r)
			return err
		})
		if err != nil {
			return err
		}
	}
	if n.queue.Summary().Place == place {
		return nil
	}
	return n.queue.Reconfigure(ctx, place)
}

// withdraw takes a queue that is no longer exposed out of the namespace, unless that
// would discard values. One that was migrated stays, as an ordinary queue.
func (s *Service) withdraw(ctx context.Context, n *node) error {
	summary := n.queue.Summary()
	switch {
	case !summary.Exposed:
		if err := n.queue.StopFollowing(ctx); err != nil {
			return err
		}
		return s.amend(n, func(r *record) error {
			r.Origin = nil
			return nil
		})
	case summary.Custody > 0 || summary.Unfinished || !summary.Place.Foreign:
		o, err := s.Lookup(operator, Path{ID: n.id})
		s.options.Logger.Warn("a queue that is no longer exposed has values that only the gateway has, so it is still served; "+
			"read them, hand them back with cdmigw hand-back, or finish its migration",
			"path", Path{Names: o.Names}.String(), "custody", summary.Custody)
		return err
	}
	return s.doom(ctx, n, func() error { return nil })
}

// watchPrefix exposes the queues that match now, and those that match later.
func (s *Service) watchPrefix(ctx context.Context, e Exposure) error {
	first, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	err := s.relist(first, e)
	if errors.Is(err, errors.ErrUnsupported) {
		return fmt.Errorf("the backend %q cannot list its queues; give it a management_url, or expose each queue by name", e.Backend)
	}
	s.engine.Go(func(ctx context.Context) {
		for reported := ""; ; {
			if err != nil && err.Error() != reported {
				s.options.Logger.Warn("queues could not be exposed by prefix", "backend", e.Backend, "prefix", e.Prefix, "error", err)
				reported = err.Error()
			}
			if !queue.Pause(ctx, relistEvery) {
				return
			}
			if s.chosen(e.Backend + " " + e.Prefix) {
				listing, cancel := context.WithTimeout(ctx, time.Minute)
				err = s.relist(listing, e)
				cancel()
			}
		}
	})
	return nil
}

func (s *Service) relist(ctx context.Context, e Exposure) error {
	names, err := s.options.Backends[e.Backend].List(ctx, e.Prefix)
	if err != nil {
		return err
	}
	known := s.exposed()
	mine := func(o origin) bool {
		entry := s.entryFor(o)
		return entry != nil && entry.Queue == "" && entry.Prefix == e.Prefix && entry.Backend == e.Backend
	}
	var failures []error
	for _, name := range names {
		// The gateway's own queues have names of this form on every broker.
		own := len(name) > 6 && strings.EqualFold(name[:6], "cdmigw") && strings.ContainsAny(name[6:7], "._-")
		if o := (origin{e.Backend, name}); known[o] == nil && mine(o) && !own {
			failures = append(failures, s.exposeQueue(context.WithoutCancel(ctx), e, name, nil))
		}
	}
	return errors.Join(failures...)
}
