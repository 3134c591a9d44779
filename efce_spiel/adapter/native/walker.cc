// Walks one of OpenSpiel's own games, node for node as `Walk.run` in ../walk.py does.
//
// That walk is the reference. This one never explains what is wrong with a game: it only stops,
// and Python then goes over the same ground. server.py calls it, and pieces.py reads what it sends.

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <limits>
#include <memory>
#include <numeric>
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

// `_settings` in pieces.py packs these fields, in this order.
struct Settings {
  int64_t max_nodes, max_depth, max_cells;
  int64_t nodes_per_check, depth_per_check;      // How often those limits are checked.
  int64_t nodes_per_piece, terminals_per_piece;  // A piece is sent once it has either.
  // All terminals are sampled at first, and then about one move for so many nodes.
  int64_t nodes_sampled_in_full, nodes_per_sampled_move;
  double chance_tolerance;
};

using Send = void (*)(const void* const* arrays, const int64_t* sizes, int64_t count);
using Draw = double (*)();  // A random number from 0 to 1.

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

// One player's infosets.
struct Table {
  std::unordered_map<std::string, Infoset> infosets;
  std::vector<Action> actions{-1};  // By sequence.
  Ints num_triggers{0};             // By sequence.
};

// The infosets of one player that have not been sent yet. Each key ends with a zero byte.
struct Rows {
  std::string keys;
  Ints parents, num_actions, actions, num_triggers, history_lengths, histories;
};

// The terminals that have not been sent yet, and the sample of them that Python plays again.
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
  Walker(std::shared_ptr<const open_spiel::Game> game, Settings settings, Send send, Draw draw)
      : game_(game), settings_(settings), send_(send), draw_(draw),
        num_players_(game->NumPlayers()), tables_(num_players_), rows_(num_players_),
        sequences_(num_players_), lowest_(num_players_, kInfinity),
        highest_(num_players_, -kInfinity) {}

  // Visits every node of a subtree, depth first. See `Subtree` in ../walk.py.
  void Walk(std::vector<Ints> branches, int64_t shared_nodes) {
    branches_ = std::move(branches);
    nodes_ -= shared_nodes;
    next_check_ = nodes_ + settings_.nodes_per_check;
    next_sample_ = 0;
    deepest_ = 0;
    Visit(game_->NewInitialState(), 1.0);
    while (num_frames_ > 0) {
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
    history_.clear();
    SendPiece(/*ends_subtree=*/true);
  }

 private:
  void Visit(std::unique_ptr<State> state, double chance) {
    CountNode();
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
    if (history_.size() < branches_.size()) {
      const Ints& followed = branches_[history_.size()];
      std::erase_if(frame.children, [&](const Frame::Child& child) {
        return !std::binary_search(followed.begin(), followed.end(), child.action);
      });
    }
  }

  // Limits are checked at the same nodes as in Python, so that the same one is exceeded first.
  void CountNode() {
    const int64_t depth = history_.size();
    ++nodes_;
    if (depth <= deepest_ && nodes_ < next_check_) return;
    deepest_ = std::max(depth, deepest_);
    if (nodes_ >= next_check_ || depth % settings_.depth_per_check == 0) {
      next_check_ = nodes_ + settings_.nodes_per_check;
    }
    const bool is_too_large = nodes_ > settings_.max_nodes || deepest_ > settings_.max_depth ||
                              cells_ > settings_.max_cells;
    const bool is_full = nodes_ - nodes_sent_ >= settings_.nodes_per_piece ||
                         std::ssize(terminals_.chance) >= settings_.terminals_per_piece;
    if (is_too_large || is_full) SendPiece(/*ends_subtree=*/false);
    Require(!is_too_large);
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
    const double mean_gap = history_.size() * settings_.nodes_per_sampled_move;
    next_sample_ = nodes_;
    if (nodes_ >= settings_.nodes_sampled_in_full) next_sample_ += 2 * mean_gap * draw_();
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
    Require(std::abs(total - 1) <= settings_.chance_tolerance);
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
      Require(table.actions[sequence] == action);
      frame.children.push_back({action, chance, sequence++});
    }
  }

  Infoset AddInfoset(int player, const std::string& key, const std::vector<Action>& actions) {
    Require(key.find('\0') == std::string::npos);
    Table& table = tables_[player];
    const Infoset infoset{static_cast<uint32_t>(table.actions.size()), sequences_[player],
                          static_cast<uint32_t>(actions.size())};
    const int64_t triggers = table.num_triggers[infoset.parent_sequence] + infoset.num_actions;
    Append(table.actions, actions);
    table.num_triggers.resize(table.actions.size(), triggers);
    cells_ += triggers * infoset.num_actions;

    Rows& rows = rows_[player];
    rows.keys.append(key).push_back('\0');
    rows.parents.push_back(infoset.parent_sequence);
    rows.num_actions.push_back(infoset.num_actions);
    Append(rows.actions, actions);
    rows.num_triggers.resize(rows.actions.size(), triggers);
    rows.history_lengths.push_back(history_.size());
    Append(rows.histories, history_);
    return infoset;
  }

  // Sends all that is new, as a list of arrays.
  void SendPiece(bool ends_subtree) {
    std::vector<const void*> arrays;
    Ints sizes;
    const auto list = [&](const auto&... vectors) {
      (arrays.push_back(vectors.data()), ...);
      (sizes.push_back(vectors.size() * sizeof(vectors[0])), ...);
    };
    const Ints counts{nodes_ - nodes_sent_, deepest_, ends_subtree};
    list(counts, lowest_, highest_);
    list(terminals_.sequences, terminals_.returns, terminals_.chance);
    list(terminals_.sampled_rows, terminals_.sampled_lengths, terminals_.sampled_histories);
    for (const Rows& rows : rows_) {
      list(rows.keys, rows.parents, rows.num_actions, rows.actions, rows.num_triggers,
           rows.history_lengths, rows.histories);
    }
    send_(arrays.data(), sizes.data(), arrays.size());

    nodes_sent_ = nodes_;
    // Copying an empty vector over a full one keeps its memory, for the next piece.
    const Terminals no_terminals;
    terminals_ = no_terminals;
    rows_.assign(num_players_, Rows());
  }

  const std::shared_ptr<const open_spiel::Game> game_;
  const Settings settings_;
  const Send send_;
  const Draw draw_;
  const int num_players_;

  std::vector<Table> tables_;  // By player.
  std::vector<Rows> rows_;     // By player.
  Terminals terminals_;

  std::vector<Ints> branches_;
  std::vector<Frame> frames_;  // Those beyond `num_frames_` are kept only for their memory.
  size_t num_frames_ = 0;
  Ints history_;
  std::vector<uint32_t> sequences_;  // Each player's last.

  Floats lowest_, highest_;
  int64_t nodes_ = 0, nodes_sent_ = 0, cells_ = 0, deepest_ = 0, next_check_ = 0;
  double next_sample_ = 0;
};

// Reads what `_words` in pieces.py writes, and moves `word` past it.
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

// Reads a count, and then so many numbers.
Ints ReadList(const int64_t*& number) {
  const int64_t count = *number++;
  number += count;
  return Ints(number - count, number);
}

}  // namespace

// Walks some subtrees of a game, and returns whether it got to the end without a fault.
//
// `subtrees` holds their count. Then for each it holds the shared nodes, the number of depths at
// which only some actions are followed, and the sorted list of those actions at each such depth.
extern "C" bool walk(const char** parameters, const int64_t* subtrees, const Settings* settings,
                     Send send, Draw draw) {
  // If the game cannot be loaded, OpenSpiel prints why and ends the process.
  std::shared_ptr<const open_spiel::Game> game = open_spiel::LoadGame(ReadParameters(parameters));
  if (game->GetType().dynamics == open_spiel::GameType::Dynamics::kSimultaneous) {
    game = open_spiel::ConvertToTurnBased(*game);
  }
  open_spiel::SetErrorHandler([](const std::string&) { throw Fault(); });
  try {
    Walker walker(game, *settings, send, draw);
    for (int64_t count = *subtrees++; count > 0; --count) {
      const int64_t shared_nodes = *subtrees++;
      std::vector<Ints> branches(*subtrees++);
      for (Ints& followed : branches) followed = ReadList(subtrees);
      walker.Walk(std::move(branches), shared_nodes);
    }
  } catch (...) {
    return false;
  }
  return true;
}
