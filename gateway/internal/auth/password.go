package auth

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"hash/maphash"
	"net/http"
	"net/netip"
	"runtime"
	"strconv"
	"time"

	"github.com/labstack/echo/v4"
	"golang.org/x/crypto/bcrypt"
	"golang.org/x/sync/singleflight"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
)

const (
	// maxPasswordBytes is as much as bcrypt reads.
	maxPasswordBytes = 72
	// maxTurnWait is how long a password waits for its turn at the slow hash.
	maxTurnWait = 20 * time.Second
)

var errWrongPassword = unauthorized("the user name or the password is wrong")

// tooSoon is how long a client must wait before it tries a password.
type tooSoon time.Duration

func (tooSoon) Error() string { return "too many attempts to sign in" }

// passwords checks passwords, with the slow hash only for one that is new.
type passwords struct {
	users  map[string]*user
	hashes [][]byte
	// key makes a digest useless outside this process.
	key      string
	seed     maphash.Seed
	throttle *throttle
	flights  singleflight.Group
	// turns leaves half of the cores to those who are signed in.
	turns   chan struct{}
	compare func(hash, password []byte) error
}

func newPasswords(users map[string]*user) *passwords {
	p := &passwords{
		users: users, key: rand.Text(), seed: maphash.MakeSeed(), throttle: newThrottle(),
		turns: make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/2)), compare: bcrypt.CompareHashAndPassword,
	}
	for _, u := range users {
		if len(u.hash) > 0 {
			p.hashes = append(p.hashes, u.hash)
		}
	}
	return p
}

// check returns the user whose password this is, or else a 401 or a 429.
func (p *passwords) check(c echo.Context, name, password string) (*user, error) {
	u, from := p.users[name], addressOf(c.Request())
	d := digest(sha256.Sum256(append(append(make([]byte, 0, 128), p.key...), password...)))
	// Only an address that the user has signed in from gets past the throttle. Any
	// other could try guesses against the digest at full speed.
	if verified, familiar := u.recognizes(d, from); verified && familiar {
		return u, nil
	}
	_, err, _ := p.flights.Do(string(d[:])+from.String()+" "+name, func() (any, error) {
		return nil, p.attempt(name, password, d, from)
	})
	if wait, ok := errors.AsType[tooSoon](err); ok {
		seconds := int(time.Duration(wait)/time.Second) + 1
		c.Response().Header().Set("Retry-After", strconv.Itoa(seconds))
		return nil, web.Fail(http.StatusTooManyRequests, "%v; check the password, and try again in %d s", err, seconds)
	}
	if err != nil {
		return nil, err
	}
	return u, nil
}

// attempt counts as a failure until it succeeds, so that guesses made side by side
// are throttled too.
func (p *passwords) attempt(name, password string, d digest, from netip.Addr) error {
	if wait := p.throttle.charge(from, name, time.Now()); wait > 0 {
		return tooSoon(wait)
	}
	u := p.users[name]
	if verified, _ := u.recognizes(d, from); !verified {
		if err := p.verify(name, password); err != nil {
			return err
		}
	}
	u.remember(d, from)
	p.throttle.refund(from, name)
	return nil
}

func (p *passwords) verify(name, password string) error {
	if len(p.hashes) == 0 || len(password) > maxPasswordBytes {
		return errWrongPassword
	}
	// A name without a hash borrows one, so that its answer takes as long.
	hash, own := p.hashes[maphash.String(p.seed, name)%uint64(len(p.hashes))], false
	if u := p.users[name]; u != nil && len(u.hash) > 0 {
		hash, own = u.hash, true
	}
	select {
	case p.turns <- struct{}{}:
		defer func() { <-p.turns }()
	case <-time.After(maxTurnWait):
		return tooSoon(time.Second)
	}
	if p.compare(hash, []byte(password)) != nil || !own {
		return errWrongPassword
	}
	return nil
}

// addressOf returns the peer's address, or for IPv6 its network, all of which one
// host can use. X-Forwarded-For is the client's to forge, and is not read.
func addressOf(r *http.Request) netip.Addr {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	address := peer.Addr().Unmap()
	if address.Is6() {
		return netip.PrefixFrom(address, 64).Masked().Addr()
	}
	return address
}
