package auth

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/netip"
	"sync"

	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/mapping"
)

// maxAddresses bounds the addresses that are remembered for one user.
const maxAddresses = 4096

// digest is a fast hash of a credential.
type digest [sha256.Size]byte

// user is a user of the configuration.
type user struct {
	principal mapping.Principal
	// hash is empty for a user who has only a certificate.
	hash []byte

	mu sync.RWMutex
	// verified is of the password that matched hash, and addresses have sent it.
	verified  digest
	addresses map[netip.Addr]bool
}

func usersOf(config configs.Config) map[string]*user {
	users := make(map[string]*user, len(config.Users))
	for _, u := range config.Users {
		users[u.Name] = &user{
			principal: mapping.Principal{Name: u.Name, Groups: u.Groups, Admin: u.Admin, CrossDomain: u.CrossDomain},
			hash:      []byte(u.PasswordHash),
			addresses: map[netip.Addr]bool{},
		}
	}
	return users
}

// recognizes reports whether a password was verified before, and whether the user
// has signed in from an address. A nil user recognizes nothing.
func (u *user) recognizes(d digest, from netip.Addr) (password, address bool) {
	if u == nil {
		return false, false
	}
	u.mu.RLock()
	defer u.mu.RUnlock()
	return subtle.ConstantTimeCompare(d[:], u.verified[:]) == 1, u.addresses[from]
}

func (u *user) remember(d digest, from netip.Addr) {
	u.mu.Lock()
	defer u.mu.Unlock()
	makeRoom(u.addresses, maxAddresses)
	u.verified, u.addresses[from] = d, true
}

// makeRoom drops an arbitrary entry of a map that is full.
func makeRoom[K comparable, V any](m map[K]V, limit int) {
	for key := range m {
		if len(m) < limit {
			return
		}
		delete(m, key)
	}
}
