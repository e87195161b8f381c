package mapping

import (
	"cmp"
	"context"
	"maps"

	"github.com/cdmigw/cdmigw/mapping/internal/fault"
)

// Move gives an object another location, and changes it in the same step. It keeps
// its ID. A queue keeps its backend unless the change names another, to which it then
// migrates while it is in use.
func (s *Service) Move(ctx context.Context, who Principal, id string, to Location, change Change) (Object, error) {
	n, err := s.hold(who, id, "")
	if err != nil {
		return Object{}, err
	}
	defer n.busy.Unlock()
	backend, err := change.Metadata.text(backendItem)
	if err != nil {
		return Object{}, err
	}
	_, known := s.options.Backends[backend]
	migrates := known && n.queue != nil && backend != n.queue.Summary().Place.Backend
	if migrates {
		change.Metadata = maps.Clone(change.Metadata)
		delete(change.Metadata, backendItem)
	}
	relocate := func(r *record) error {
		if err := s.checkMovable(who, n); err != nil {
			return err
		}
		parent, err := s.locate(who, to, id, r)
		if err != nil {
			return err
		}
		for above := parent; above != nil; above = above.parent {
			if above == n {
				return fault.New(Invalid, "a container cannot move into itself")
			}
		}
		for _, below := range n.subtree() {
			if parent.depth()+1+below.depth()-n.depth() > s.options.Limits.Depth {
				return fault.New(Invalid, "objects nest at most %d deep", s.options.Limits.Depth)
			}
		}
		if change.Domain == nil {
			r.Domain = parent.record.Domain
		} else if err := s.checkDomain(who, *change.Domain, parent); err != nil {
			return err
		}
		return s.apply(who, n, r, change, n.verdict(who))
	}
	if migrates {
		// A migration changes nothing that a client sees but the backend's name, and
		// is what can fail, so it goes first.
		if err = s.rehearse(n, relocate); err == nil {
			// The rehearsal has checked this item, and the migration outdates it.
			delete(change.Metadata, brokerQueueItem)
			err = n.queue.Migrate(ctx, backend, cmp.Or(to.Name, id), false)
		}
	}
	if err == nil {
		err = s.amend(n, relocate)
	}
	if err != nil {
		return Object{}, err
	}
	return s.Lookup(who, Path{ID: id})
}

// checkMovable asks for the rights to read and delete all that moves, since the new
// container's ACL may give the caller both.
func (s *Service) checkMovable(who Principal, n *node) error {
	for _, below := range n.subtree() {
		if rights := s.rights(who, below); !rights.ReadValue || !rights.Delete {
			return fault.New(Invalid, "you may not read and delete the source of the move")
		}
	}
	return s.checkRemovable(operator, n)
}
