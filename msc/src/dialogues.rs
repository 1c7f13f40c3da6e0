//! MAP dialogues with other MSCs (Q.774), and the choice of an MSC from a redundancy pool.

use crate::{
    Output, Trunk,
    context::Context,
    links::Link,
    signalling::{
        E,
        map::{Map, Role},
        tcap::{Kind, Tcap},
    },
};
use ascibts_proto::{asci::CallId, time::Instant};
use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

/// How long an MSC has to answer the first message of a dialogue.
const ANSWER: Duration = Duration::from_secs(5);

/// Our transaction ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct DialogueId(u32);

/// Who gets what arrives in a dialogue.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Owner {
    /// Whoever the first operation is for; or nobody, for an answer that changes nothing.
    Anyone,
    Call(CallId),
    Caller(Link),
    /// A message from a BSS that waits to learn whose TMSI it holds.
    Parked {
        link: Link,
        tmsi: u32,
        octets: Vec<u8>,
    },
}

struct Dialogue {
    peer: usize,
    owner: Owner,
    /// The peer's transaction ID, once it has sent one.
    remote: Option<Vec<u8>>,
    /// The application context that our next message is to accept.
    proposed: Option<u8>,
    last_invoked: i8,
    /// The invocation that our next result answers.
    unanswered: i8,
    deadline: Option<Instant>,
}

/// What a TCAP message brought for the owner of its dialogue.
pub(crate) struct Delivery {
    pub id: DialogueId,
    pub owner: Owner,
    pub operations: Vec<Map>,
    pub ended: bool,
    /// Whether it has ended because the peer is out of reach or silent.
    pub failed: bool,
}

#[derive(Default)]
pub(crate) struct Dialogues {
    open: BTreeMap<DialogueId, Dialogue>,
    pub unreachable: BTreeSet<usize>,
    pub last_id: u32,
    /// The member of each pool that was chosen last.
    turns: BTreeMap<usize, usize>,
}

impl Dialogues {
    pub fn len(&self) -> usize {
        self.open.len()
    }

    pub fn give(&mut self, id: DialogueId, owner: Owner) {
        self.open.entry(id).and_modify(|dialogue| dialogue.owner = owner);
    }

    /// Forgets a dialogue that the peer is known to be closing.
    pub fn abandon(&mut self, id: DialogueId) {
        self.open.remove(&id);
    }

    pub fn peer(&self, id: DialogueId) -> Option<usize> {
        self.open.get(&id).map(|dialogue| dialogue.peer)
    }

    fn add(&mut self, peer: usize, owner: Owner) -> (DialogueId, &mut Dialogue) {
        self.last_id = self.last_id.wrapping_add(1);
        let id = DialogueId(self.last_id);
        let dialogue = Dialogue {
            peer,
            owner,
            remote: None,
            proposed: None,
            last_invoked: 0,
            unanswered: 0,
            deadline: None,
        };
        (id, self.open.entry(id).or_insert(dialogue))
    }

    /// Ends the dialogues with an unreachable MSC, and those unanswered for too long.
    pub fn take_failed(&mut self, now: Instant) -> Vec<Delivery> {
        let mut failed = Vec::new();
        self.open.retain(|&id, dialogue| {
            let fails = self.unreachable.contains(&dialogue.peer)
                || dialogue.deadline.is_some_and(|deadline| deadline <= now);
            if fails {
                let owner = dialogue.owner.clone();
                failed.push(Delivery {
                    id,
                    owner,
                    operations: Vec::new(),
                    ended: true,
                    failed: true,
                });
            }
            !fails
        });
        failed
    }
}

impl Context {
    /// A reachable MSC from the pool of this one; each in turn.
    pub fn choose(&mut self, msc: usize) -> usize {
        let pool = self.config.pool(msc);
        let reachable = |member: &usize| !self.dialogues.unreachable.contains(member);
        let members: Vec<_> = self.config.members(pool).filter(reachable).collect();
        let last = self.dialogues.turns.get(&pool);
        let next = members.iter().find(|&member| Some(member) > last).or(members.first());
        let next = next.copied().unwrap_or(msc);
        self.dialogues.turns.insert(pool, next);
        next
    }

    pub fn trunk(&mut self, peer: usize, message: Trunk) {
        if !self.dialogues.unreachable.contains(&peer) {
            self.outputs.push_back(Output::Peer(peer, message));
        }
    }

    pub fn begin(&mut self, peer: usize, owner: Owner, operation: Map) -> DialogueId {
        let (id, dialogue) = self.dialogues.add(peer, owner);
        (dialogue.proposed, dialogue.deadline) =
            (Some(operation.context()), Some(self.now + ANSWER));
        self.transact(id, Kind::Begin, Some(operation));
        id
    }

    pub fn proceed(&mut self, id: DialogueId, operation: Map) {
        self.transact(id, Kind::Continue, Some(operation));
    }

    pub fn finish(&mut self, id: DialogueId, answer: Map) {
        self.transact(id, Kind::End, Some(answer));
        self.dialogues.open.remove(&id);
    }

    pub fn abort(&mut self, id: DialogueId) {
        self.transact(id, Kind::Abort, None);
        self.dialogues.open.remove(&id);
    }

    fn transact(&mut self, id: DialogueId, kind: Kind, operation: Option<Map>) {
        let addressable = |d: &&mut Dialogue| kind == Kind::Begin || d.remote.is_some();
        let Some(dialogue) = self.dialogues.open.get_mut(&id).filter(addressable) else { return };
        let component = operation.map(|operation| match operation.emit().0 {
            Role::Invoke => {
                dialogue.last_invoked = dialogue.last_invoked.wrapping_add(1);
                (dialogue.last_invoked, operation)
            }
            Role::Result | Role::Error => (dialogue.unanswered, operation),
        });
        let message = Tcap {
            kind,
            origin: matches!(kind, Kind::Begin | Kind::Continue).then(|| id.0.to_be_bytes().into()),
            destination: dialogue.remote.clone(),
            context: dialogue.proposed.take(),
            components: component.into_iter().collect(),
        };
        let peer = dialogue.peer;
        self.trunk(peer, Trunk::Tcap(message.emit()));
    }

    pub fn receive_tcap(&mut self, peer: usize, octets: &[u8]) -> Option<Delivery> {
        let message = Tcap::parse(octets).inspect_err(|error| self.discard(E, error)).ok()?;
        let id = match message.destination {
            None => {
                let (id, dialogue) = self.dialogues.add(peer, Owner::Anyone);
                dialogue.proposed = message.context;
                Some(id)
            }
            Some(id) => id.try_into().ok().map(|id| DialogueId(u32::from_be_bytes(id))),
        };
        let Some(id) = id.filter(|&id| self.dialogues.peer(id) == Some(peer)) else {
            // It crossed the end of the dialogue, or is from before a restart.
            if let destination @ Some(_) = message.origin {
                let (kind, components) = (Kind::Unknown, Vec::new());
                let abort = Tcap { kind, origin: None, destination, context: None, components };
                self.trunk(peer, Trunk::Tcap(abort.emit()));
            }
            return None;
        };
        let dialogue = self.dialogues.open.get_mut(&id)?;
        let ended = message.origin.is_none();
        (dialogue.remote, dialogue.deadline) = (dialogue.remote.take().or(message.origin), None);
        let mut operations = Vec::new();
        for (invoke_id, operation) in message.components {
            if !matches!(operation, Map::Process(..) | Map::Forward(..) | Map::PrepareAck(_)) {
                dialogue.unanswered = invoke_id;
            }
            operations.push(operation);
        }
        let owner = dialogue.owner.clone();
        if ended {
            self.dialogues.open.remove(&id);
        }
        Some(Delivery { id, owner, operations, ended, failed: false })
    }
}
