package interop;

import java.util.Collections;
import java.util.Map;
import org.apache.seata.core.context.RootContext;
import org.apache.seata.core.model.BranchStatus;
import org.apache.seata.core.model.BranchType;
import org.apache.seata.core.model.Resource;
import org.apache.seata.core.model.TransactionManager;
import org.apache.seata.rm.DefaultResourceManager;
import org.apache.seata.rm.datasource.DataSourceManager;
import org.apache.seata.rm.tcc.api.BusinessActionContext;
import org.apache.seata.rm.tcc.api.BusinessActionContextParameter;
import org.apache.seata.rm.tcc.api.LocalTCC;
import org.apache.seata.rm.tcc.api.TwoPhaseBusinessAction;
import org.apache.seata.spring.annotation.GlobalTransactionScanner;
import org.apache.seata.spring.annotation.GlobalTransactional;
import org.apache.seata.tm.DefaultTransactionManager;
import org.springframework.context.annotation.AnnotationConfigApplicationContext;
import org.springframework.context.annotation.Bean;

/** A TM, a TCC action and row locks, on any client release and with no database. */
public class Puppet {
  static final String RESOURCE = "reserve";
  static final TransactionManager TM = new DefaultTransactionManager();
  static volatile boolean refusing;

  @LocalTCC
  public interface Action {
    @TwoPhaseBusinessAction(name = RESOURCE, commitMethod = "confirm", rollbackMethod = "cancel")
    boolean reserve(BusinessActionContext context, @BusinessActionContextParameter(paramName = "note") String note);

    boolean confirm(BusinessActionContext context);

    boolean cancel(BusinessActionContext context);
  }

  public static class Reservation implements Action {
    public boolean reserve(BusinessActionContext context, @BusinessActionContextParameter(paramName = "note") String note) {
      return true;
    }

    public boolean confirm(BusinessActionContext context) {
      return end("confirm", context);
    }

    public boolean cancel(BusinessActionContext context) {
      return end("cancel", context);
    }

    private static boolean end(String how, BusinessActionContext context) {
      if (refusing) return false;
      Shell.announce(context.getXid(), how + " " + context.getActionContext("note"));
      return true;
    }
  }

  /** Stands in for the database behind AT branches. Registration and lock queries are the stock ones. */
  static class Rows extends DataSourceManager {
    public Map<String, Resource> getManagedResources() {
      return Collections.emptyMap();
    }

    public BranchStatus branchCommit(BranchType type, String xid, long branchId, String resourceId, String data) {
      Shell.announce(xid, "commit " + branchId);
      return BranchStatus.PhaseTwo_Committed;
    }

    public BranchStatus branchRollback(BranchType type, String xid, long branchId, String resourceId, String data) {
      if (refusing) return BranchStatus.PhaseTwo_RollbackFailed_Retryable;
      Shell.announce(xid, "rollback " + branchId);
      return BranchStatus.PhaseTwo_Rollbacked;
    }
  }

  public static class Business {
    @GlobalTransactional
    public String run(Action action, String note, String ending) throws Exception {
      String xid = RootContext.getXID();
      Shell.announce(note, xid);
      action.reserve(null, note);
      if (ending.equals("throw")) throw new IllegalStateException("planned");
      if (ending.equals("overtaken")) TM.rollback(xid);
      return "returned";
    }
  }

  @Bean
  public static GlobalTransactionScanner scanner() {
    return new GlobalTransactionScanner(System.getProperty("app", "café-app"), "test_group");
  }

  public static void main(String[] args) throws Exception {
    AnnotationConfigApplicationContext spring =
        new AnnotationConfigApplicationContext(Puppet.class, Reservation.class, Business.class);
    Action action = spring.getBean(Action.class);
    DefaultResourceManager rm = DefaultResourceManager.get();
    DefaultResourceManager.mockResourceManager(BranchType.AT, new Rows());
    Shell.serve((command, words) -> {
      switch (command) {
        case "business": return spring.getBean(Business.class).run(action, words[0], words[1]);
        case "begin": return TM.begin(null, null, "下单", Integer.parseInt(words[0]));
        case "commit": return TM.commit(words[0]).name();
        case "rollback": return TM.rollback(words[0]).name();
        case "status": return TM.getStatus(words[0]).name();
        case "refuse": return refusing = Boolean.parseBoolean(words[0]);
        case "lock":
          return rm.branchRegister(BranchType.AT, RESOURCE, null, words[0], words.length > 2 ? words[2] : null, words[1]);
        case "lockable":
          RootContext.bind(words[0]);
          return rm.lockQuery(BranchType.AT, RESOURCE, words[0], words[1]);
        case "tcc":
          RootContext.bind(words[0]);
          return action.reserve(null, words[1]);
        default: throw new IllegalArgumentException(command);
      }
    });
  }
}
