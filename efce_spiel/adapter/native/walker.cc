// Walks one of OpenSpiel's own games, node for node as `Walk.run` in ../walk.py does.
//
// That walk is the reference. This one never explains what is wrong with a game: it only stops,
// and Python then goes over the same ground. walker.py calls it, and reads what it sends.

#include <algorithm>
#include <atomic>
#include <bit>
#include <cmath>
#include <cstdint>
#include <limits>
#include <memory>
#include <numeric>
#include <random>
#include <string>
#include <unordered_map>
#include <vector>

#include "open_spiel/spiel.h"

// From g++ 13 on, <iostream> names this function of libstdc++, only to demand a recent version.
// With our own, the walker loads beside an older one, such as conda's. It is never called.
extern "C" __attribute__((visibility("hidden"))) void _ZSt21ios_base_library_initv() {}

namespace open_spiel {
// Declared here, because its own header takes long to compile.
std::shared_ptr<const Game> ConvertToTurnBased(const Game& game);
}  // namespace open_spiel

namespace {

using open_spiel::Action;
using open_spiel::GameParameter;
using open_spiel::State;
using Ints = std::vector<int64_t>;
using Floats = std::vector<double>;

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr int kNodesPerSampledMove = 100;  // As in `TerminalSampler`.

// What to walk. See `Limits`, and `Subtree` in ../walk.py.
struct Task {
  int64_t max_nodes, max_depth, max_cells, seed, shared_nodes;
  std::vector<Ints> branches;  // Each is sorted.
  double chance_tolerance;
};

using Receiver = void (*)(const void* const* arrays, const int64_t* sizes, int64_t count);

struct Fault {};

void Require(bool condition) {
  if (!condition) throw Fault();
}

template <typename Vector, typename Values>
void Append(Vector& vector, const Values& values) {
  vector.insert(vector.end(), values.begin(), values.end());
}

// Sorts a node's actions, of which there must be some, and no two alike.
void SortAndCheck(std::vector<Action>& actions) {
  std::sort(actions.begin(), actions.end());
  Require(!actions.empty() && std::adjacent_find(actions.begin(), actions.end()) == actions.end());
}

struct Infoset {
  uint32_t first_sequence, parent_sequence, num_actions;
};

// One player's infosets. See `InfosetRows` in ../infosets.py.
struct Table {
  std::unordered_map<std::string, Infoset> infosets;
  std::string keys;  // Each ends with a zero byte.
  Ints parents, num_actions, history_lengths, histories;
  Ints actions, num_triggers;  // By sequence, without the empty one.
};

// The terminals, and the sample of them that Python plays again.
struct Terminals {
  std::vector<uint32_t> sequences;
  Floats returns, chance;
  Ints sampled_rows, sampled_lengths, sampled_histories;
};

// A node on the way to the present one.
struct Frame {
  struct Child {
    Action action;
    double chance;      // The product of chance's probabilities on the way to it.
    uint32_t sequence;  // That of the player who moves.
  };
  std::unique_ptr<State> state;
  std::vector<Child> children;
  size_t next_child;
  int player;                // Or chance.
  uint32_t parent_sequence;  // That player's last sequence before this node.
};

class Walker {
 public:
  Walker(std::shared_ptr<const open_spiel::Game> game, Task task)
      : game_(game), task_(task), num_players_(game->NumPlayers()), tables_(num_players_),
        sequences_(num_players_), lowest_(num_players_, kInfinity),
        highest_(num_players_, -kInfinity), nodes_(-task.shared_nodes), random_(task.seed) {}

  // Visits the subtree depth first, until a limit is exceeded. Python sees that from the counts.
  void Walk(const std::atomic<bool>& is_stopped) {
    Visit(game_->NewInitialState(), 1.0);
    while (num_frames_ > 0 && IsWithinLimits()) {
      Require(!is_stopped);
      Frame& frame = frames_[num_frames_ - 1];
      const bool is_decision = frame.player != open_spiel::kChancePlayerId;
      if (frame.next_child == frame.children.size()) {
        if (is_decision) sequences_[frame.player] = frame.parent_sequence;
        --num_frames_;
        continue;
      }
      const Frame::Child child = frame.children[frame.next_child++];
      if (is_decision) sequences_[frame.player] = child.sequence;
      history_.resize(num_frames_ - 1);
      history_.push_back(child.action);
      // The last child takes over its parent's state, which saves a copy.
      const bool is_last = frame.next_child == frame.children.size();
      std::unique_ptr<State> state = is_last ? std::move(frame.state) : frame.state->Clone();
      state->ApplyAction(child.action);
      Visit(std::move(state), child.chance);
    }
  }

  // Passes all that was found to Python, as a list of arrays.
  void Send(Receiver receive) const {
    std::vector<const void*> arrays;
    Ints sizes;
    const auto list = [&](const auto&... vectors) {
      (arrays.push_back(vectors.data()), ...);
      (sizes.push_back(vectors.size() * sizeof(vectors[0])), ...);
    };
    const Ints counts{nodes_, deepest_};
    list(counts, lowest_, highest_, terminals_.sequences, terminals_.returns, terminals_.chance);
    list(terminals_.sampled_rows, terminals_.sampled_lengths, terminals_.sampled_histories);
    for (const Table& table : tables_) {
      list(table.keys, table.parents, table.num_actions, table.actions, table.num_triggers,
           table.history_lengths, table.histories);
    }
    receive(arrays.data(), sizes.data(), arrays.size());
  }

 private:
  bool IsWithinLimits() const {
    return nodes_ <= task_.max_nodes && deepest_ <= task_.max_depth && cells_ <= task_.max_cells;
  }

  void Visit(std::unique_ptr<State> state, double chance) {
    ++nodes_;
    deepest_ = std::max<int64_t>(deepest_, history_.size());
    if (state->IsTerminal()) return AddTerminal(state->Returns(), chance);

    if (num_frames_ == frames_.size()) frames_.emplace_back();
    Frame& frame = frames_[num_frames_++];
    frame.player = state->CurrentPlayer();
    frame.state = std::move(state);
    frame.children.clear();
    frame.next_child = 0;
    if (frame.player == open_spiel::kChancePlayerId) {
      ListOutcomes(frame, chance);
    } else {
      ListMoves(frame, chance);
    }
    if (history_.size() < task_.branches.size()) {
      const Ints& followed = task_.branches[history_.size()];
      std::erase_if(frame.children, [&](const Frame::Child& child) {
        return !std::binary_search(followed.begin(), followed.end(), child.action);
      });
    }
  }

  void AddTerminal(const Floats& returns, double chance) {
    Require(std::ssize(returns) == num_players_);
    Require(std::isfinite(std::accumulate(returns.begin(), returns.end(), 0.0)));
    for (int player = 0; player < num_players_; ++player) {
      lowest_[player] = std::min(lowest_[player], returns[player]);
      highest_[player] = std::max(highest_[player], returns[player]);
    }
    if (nodes_ >= next_sample_) SampleTerminal();
    Append(terminals_.sequences, sequences_);
    Append(terminals_.returns, returns);
    terminals_.chance.push_back(chance);
  }

  void SampleTerminal() {
    terminals_.sampled_rows.push_back(terminals_.chance.size());
    terminals_.sampled_lengths.push_back(history_.size());
    Append(terminals_.sampled_histories, history_);
    next_sample_ = nodes_ + random_() % (2 * history_.size() * kNodesPerSampledMove + 1);
  }

  void ListOutcomes(Frame& frame, double chance) {
    std::vector<Action> actions;
    double total = 0;
    for (const auto& [action, probability] : frame.state->ChanceOutcomes()) {
      Require(probability >= 0);
      total += probability;
      actions.push_back(action);
      frame.children.push_back({action, chance * probability, 0});
    }
    SortAndCheck(actions);
    Require(std::abs(total - 1) <= task_.chance_tolerance);
  }

  void ListMoves(Frame& frame, double chance) {
    const int player = frame.player;
    Require(0 <= player && player < num_players_);
    Table& table = tables_[player];
    std::string key = frame.state->InformationStateString(player);
    std::vector<Action> actions = frame.state->LegalActions();
    SortAndCheck(actions);
    frame.parent_sequence = sequences_[player];

    const auto [entry, is_new] = table.infosets.try_emplace(std::move(key));
    if (is_new) entry->second = AddInfoset(player, entry->first, actions);
    const Infoset& infoset = entry->second;
    Require(infoset.parent_sequence == frame.parent_sequence);
    Require(infoset.num_actions == actions.size());
    uint32_t sequence = infoset.first_sequence;
    for (const Action action : actions) {
      Require(table.actions[sequence - 1] == action);
      frame.children.push_back({action, chance, sequence++});
    }
  }

  Infoset AddInfoset(int player, const std::string& key, const std::vector<Action>& actions) {
    Require(key.find('\0') == std::string::npos);
    Table& table = tables_[player];
    const uint32_t parent = sequences_[player];
    const Infoset infoset{static_cast<uint32_t>(table.actions.size() + 1), parent,
                          static_cast<uint32_t>(actions.size())};
    const int64_t triggers = (parent ? table.num_triggers[parent - 1] : 0) + infoset.num_actions;
    cells_ += triggers * infoset.num_actions;

    table.keys.append(key).push_back('\0');
    table.parents.push_back(parent);
    table.num_actions.push_back(infoset.num_actions);
    Append(table.actions, actions);
    table.num_triggers.resize(table.actions.size(), triggers);
    table.history_lengths.push_back(history_.size());
    Append(table.histories, history_);
    return infoset;
  }

  const std::shared_ptr<const open_spiel::Game> game_;
  const Task task_;
  const int num_players_;

  std::vector<Table> tables_;  // By player.
  Terminals terminals_;

  std::vector<Frame> frames_;  // Those beyond `num_frames_` are kept only for their memory.
  size_t num_frames_ = 0;
  Ints history_;
  std::vector<uint32_t> sequences_;  // Each player's last.

  Floats lowest_, highest_;
  int64_t nodes_, cells_ = 0, deepest_ = 0, next_sample_ = 0;
  std::minstd_rand random_;
};

// Reads what `_words` in walker.py writes, and moves `word` past it.
open_spiel::GameParameters ReadParameters(const char**& word) {
  open_spiel::GameParameters parameters;
  for (int count = std::stoi(*word++); count > 0; --count) {
    GameParameter& parameter = parameters[*word++];
    const std::string type = *word++;
    if (type == "dict") parameter = GameParameter(ReadParameters(word));
    if (type == "str") parameter = GameParameter(std::string(*word++));
    if (type == "int") parameter = GameParameter(std::stoi(*word++));
    if (type == "bool") parameter = GameParameter(std::string(*word++) == "True");
    if (type == "float") parameter = GameParameter(std::bit_cast<double>(std::stoull(*word++)));
  }
  return parameters;
}

}  // namespace

// Walks a subtree, and calls `receive` unless it meets a fault or is stopped.
//
// `numbers` holds the first five fields of a `Task`, then the number of branches, and then each
// branch as a count followed by so many actions.
extern "C" void walk(const char** parameters, const int64_t* numbers, double chance_tolerance,
                     const std::atomic<bool>* is_stopped, Receiver receive) try {
  Task task{numbers[0], numbers[1], numbers[2], numbers[3], numbers[4],
            std::vector<Ints>(numbers[5]), chance_tolerance};
  numbers += 6;
  for (Ints& followed : task.branches) {
    const int64_t count = *numbers++;
    followed.assign(numbers, numbers + count);
    numbers += count;
  }
  std::shared_ptr<const open_spiel::Game> game = open_spiel::LoadGame(ReadParameters(parameters));
  if (game->GetType().dynamics == open_spiel::GameType::Dynamics::kSimultaneous) {
    game = open_spiel::ConvertToTurnBased(*game);
  }
  Walker walker(game, task);
  walker.Walk(*is_stopped);
  walker.Send(receive);
} catch (...) {  // Importing pyspiel has turned OpenSpiel's fatal errors into exceptions.
}

// A trial that shows whether this build fits the installed OpenSpiel.
extern "C" int count_kuhn_poker_nodes() {
  static int nodes = 0;
  Walker walker(open_spiel::LoadGame("kuhn_poker"), Task{100, 100, 100, 0, 0, {}, 1e-6});
  walker.Walk(false);
  walker.Send([](const void* const* arrays, const int64_t*, int64_t) {
    nodes = *static_cast<const int64_t*>(arrays[0]);
  });
  return nodes;
}
