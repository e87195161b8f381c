package mapping

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/cdmigw/cdmigw/mapping/internal/index"
	"github.com/cdmigw/cdmigw/mapping/internal/objectid"
)

const gatewayKey = "gateway"

// gatewayRecord is written once, when the namespace is new.
type gatewayRecord struct {
	Root   string `json:"root"`
	Secret []byte `json:"secret"`
}

func (s *Service) loadGateway(ctx context.Context) (gatewayRecord, error) {
	var g gatewayRecord
	stored, err := s.index.Get(ctx, gatewayKey)
	if err != nil {
		return g, err
	}
	if stored.Revision != index.Absent {
		return g, json.Unmarshal(stored.Data, &g)
	}
	g = gatewayRecord{Root: objectid.New(s.options.Enterprise), Secret: make([]byte, 32)}
	rand.Read(g.Secret)
	data, err := json.Marshal(g)
	if err == nil {
		_, err = s.index.Put(ctx, gatewayKey, data, index.Absent)
	}
	return g, err
}

// load reads the whole namespace into memory.
func (s *Service) load(ctx context.Context) error {
	g, err := s.loadGateway(ctx)
	if err != nil {
		return err
	}
	s.secret = g.Secret
	exists, err := s.markers(ctx)
	if err != nil {
		return err
	}
	queues, err := s.engine.Load(ctx, func(id string) bool { return exists[id] })
	if err != nil {
		return err
	}
	var all []*node
	err = s.index.Each(ctx, objectKey("*"), func(stored index.Record) error {
		n := &node{id: strings.TrimPrefix(stored.Key, objectKey("")), record: new(record), revision: stored.Revision}
		if !exists[n.id] {
			return s.forget(ctx, n.id)
		}
		delete(exists, n.id)
		if err := json.Unmarshal(stored.Data, n.record); err != nil {
			return fmt.Errorf("the index record %s is damaged; restore the data directory from a backup: %w", stored.Key, err)
		}
		if n.queue = queues[n.id]; n.queue == nil && n.record.Kind == Queue {
			n.queue = s.engine.Missing(n.id)
		}
		s.nodes[n.id], all = n, append(all, n)
		return nil
	})
	// The markers that are left are of creates that a crash ended at once.
	for id := range exists {
		if err == nil {
			err = s.forget(ctx, id)
		}
	}
	if err != nil {
		return err
	}

	s.editing.Lock()
	defer s.editing.Unlock()
	if s.root = s.nodes[g.Root]; s.root == nil {
		s.root = &node{id: g.Root}
		if err := s.store(s.root, &record{Kind: Container, Created: now(), Modified: now()}); err != nil {
			return err
		}
	}
	s.link(all)
	return nil
}

func (s *Service) link(all []*node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, n := range all {
		parent := s.nodes[n.record.Parent]
		if parent == nil || n.record.Doomed {
			continue
		}
		// Two creates can both have reached the index if the first seemed to fail.
		if earlier := parent.children[n.record.Name]; earlier != nil {
			earlier.record.Name += "." + earlier.id
			parent.adopt(earlier)
		}
		parent.adopt(n)
	}
	for _, n := range all {
		if s.nodes[n.id] == n {
			s.install(n, n.record)
		}
	}
}

// resume starts what a restart interrupted.
func (s *Service) resume() {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, n := range s.doomed {
		if n.record.Doomed {
			s.reapLater(n)
		}
	}
	for _, n := range s.nodes {
		if n.queue != nil {
			n.queue.Resume()
		}
		if j := n.record.Job; j != nil && !j.Over {
			s.runJob(n)
		}
		if len(n.record.Debts) > 0 {
			s.payLater(n)
		}
	}
}
